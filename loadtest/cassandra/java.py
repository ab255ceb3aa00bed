"""The command line of a JVM that can run Cassandra, whose jars Maven fetches."""

import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

VERSION = "5.0.9"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>multiget</groupId><artifactId>cassandra-nodes</artifactId><version>0</version><packaging>pom</packaging>
  <dependencies><dependency>
    <groupId>org.apache.cassandra</groupId><artifactId>cassandra-all</artifactId><version>{VERSION}</version>
  </dependency></dependencies>
</project>
"""
_LIST_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"

_EXPORTS = {
    "java.base": "jdk.internal.misc java.lang.ref",
    "java.management.rmi": "com.sun.jmx.remote.internal.rmi",
    "java.management": "com.sun.jmx.remote.security",
    "java.rmi": "sun.rmi.registry sun.rmi.server",
    "java.sql": "java.sql",
    "jdk.unsupported": "sun.misc",
}
_OPENS = {
    "java.base": "java.io java.lang java.lang.module java.lang.reflect java.nio java.util jdk.internal.loader "
    "jdk.internal.math jdk.internal.module jdk.internal.ref jdk.internal.reflect jdk.internal.util.jar sun.nio.ch",
    "jdk.management": "com.sun.management.internal",
}

QUICK_START = ("-XX:TieredStopAtLevel=1",)
"""Leaves out the optimising compiler, which a JVM that lives for a minute pays for and gains little from."""


class NotInstalled(RuntimeError):
    """Java 17 or Maven is missing."""


def java(configuration: Path) -> list[str]:
    """All that comes before the main class. The folder `configuration` leads the class path."""
    return [
        str(home() / "bin/java"),
        *(
            f"--add-{kind}={module}/{package}=ALL-UNNAMED"
            for kind, modules in [("exports", _EXPORTS), ("opens", _OPENS)]
            for module, packages in modules.items()
            for package in packages.split()
        ),
        "-XX:+UseSerialGC",
        "-XX:-UsePerfData",
        "-XX:+UnlockDiagnosticVMOptions",
        "-XX:-BytecodeVerificationRemote",
        "-Djava.net.preferIPv4Stack=true",
        f"-Djava.io.tmpdir={configuration}",
        f"-Dlogback.configurationFile={Path(__file__).with_name('logback.xml')}",
        "-classpath",
        os.pathsep.join([str(configuration), jars()]),
    ]


@cache
def home() -> Path:
    """Java 17, which need not be the machine's default: Cassandra 5.0 runs on nothing newer."""
    named = [os.path.join(os.environ["JAVA_HOME"], "bin/java")] if os.environ.get("JAVA_HOME") else []
    for program in [*named, shutil.which("java"), *sorted(Path("/usr/lib/jvm").glob("*17*/bin/java"))]:
        if program and os.access(program, os.X_OK):
            said = subprocess.run([program, "-XshowSettings:properties", "-version"], capture_output=True, text=True)
            properties = dict(re.findall(r"(\S+) = (.*)", said.stderr))
            if properties.get("java.specification.version") == "17":
                return Path(properties["java.home"])
    raise NotInstalled("Java 17")


@cache
def jars() -> str:
    """Cassandra's class path. Maven is asked once on a machine, and again if a jar has gone."""
    kept = Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "multiget", f"cassandra-{VERSION}.classpath"
    )
    if kept.exists() and all(map(os.path.exists, (listed := kept.read_text()).split(os.pathsep))):
        return listed
    if not (maven := shutil.which("mvn")):
        raise NotInstalled("Maven")
    kept.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
        Path(folder, "pom.xml").write_text(_POM)
        command = [maven, "--batch-mode", "--quiet", _LIST_JARS, "-Dmdep.outputFile=classpath"]
        environment = os.environ | {"JAVA_HOME": str(home())}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"Maven could not fetch Cassandra {VERSION}:\n{done.stdout}{done.stderr}")
        os.replace(Path(folder, "classpath"), kept)
    return kept.read_text()
