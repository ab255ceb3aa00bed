import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import org.apache.cassandra.tools.INodeProbeFactory;
import org.apache.cassandra.tools.NodeProbe;
import org.apache.cassandra.tools.NodeTool;
import org.apache.cassandra.tools.Output;

/**
 * Runs nodetool once for each line of its input, in one JVM, since a JVM takes seconds to start.
 * Tabs separate a line's arguments, and a form feed follows each output.
 */
public class Nodetool implements INodeProbeFactory {
    public NodeProbe create(String host, int port) throws IOException {
        return new NodeProbe(host, port);
    }

    public NodeProbe create(String host, int port, String user, String password) throws IOException {
        return new NodeProbe(host, port, user, password);
    }

    public static void main(String[] none) throws Exception {
        BufferedReader lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        PrintStream out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        int status = 0;
        for (String line; status == 0 && (line = lines.readLine()) != null; ) {
            status = new NodeTool(new Nodetool(), new Output(out, System.err)).execute(line.split("\t"));
            out.print('\f');
        }
        System.exit(status);
    }
}
