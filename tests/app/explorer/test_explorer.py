"""The explorer and the API reference, in a real Chromium with no network."""

import httpx
import pytest
from playwright.sync_api import expect

from loadtest.service import running_service, status_of
from multiget.solvers import ALGORITHMS
from tests.app.explorer.driver import Explorer

# Every key is on both servers, and "first" is always the primary.
PAIR = {"kind": "ranges", "ranges": [{"end": "9223372036854775807", "servers": ["first", "second"]}]}
AWKWARD = ["<img src=x onerror=alert(1)>", "</svg><b>bold</b>", "it's $(echo a) `echo b` $HOME \\ !!", "__proto__"]


def test_every_example_draws_all_its_keys_and_beats_the_baselines(explorer, service):
    assert explorer.texts("#summary small")[0] == "proven optimal"
    for index, (servers, mark) in enumerate([(8, "arc"), (9, "thread"), (9, "arc"), (6, "arc")]):
        explorer.choose("example", index=index)
        keys = [line.split()[0] for line in explorer.page.input_value("#keys").splitlines()]
        chosen, greedy, primary = explorer.makespans()
        assert chosen <= greedy
        assert chosen < primary
        assert sorted(explorer.texts("#opsets .chip")) == sorted(keys)
        assert explorer.page.locator(f"#ring .key:has(.{mark})").count() == len(keys)
        assert explorer.page.locator("#ring .server").count() == explorer.page.locator("#rows .row").count() == servers
        text, replication = map(explorer.page.input_value, ("#topology", "#replication"))
        read = httpx.post(f"{service.url}/v1/topology?replication={replication}", content=text, trust_env=False)
        for shown, warning in zip(explorer.texts("#warnings li"), read.json()["warnings"], strict=True):
            assert shown.endswith(warning)


def test_loads_speeds_and_down_servers_change_the_plans(explorer):
    explorer.fill(topology=PAIR, keys="a 2\nb 2\nc 4")
    assert explorer.makespans() == [4, 6, 8]
    explorer.set("Load of first", "4")
    assert explorer.makespans()[::2] == [6, 12]
    explorer.set("Speed of first", "4")
    assert explorer.makespans()[::2] == [5, 6]
    explorer.page.get_by_label("first is up").uncheck()
    explorer.settle()
    assert explorer.makespans() == [8, 8, 8]
    explorer.page.locator("#ring .server .label", has_text="second").click()
    explorer.settle()
    assert explorer.texts("#opsets .unavailable .chip") == ["a", "b", "c"]
    assert explorer.texts("#coverage .chip") == ["a", "b", "c"]
    assert explorer.texts("#summary small")[0] == "without 3 keys"
    explorer.fill(keys=[f"key:{number}" for number in range(50)])
    assert explorer.page.text_content("#coverage").endswith("and 42 more, under Opsets")
    assert len(explorer.texts("#opsets .unavailable .chip")) == 50


def test_bars_and_the_bound_are_to_scale(explorer):
    explorer.fill(topology=PAIR, keys="a 2\nb 2\nc 4")
    explorer.set("Load of first", "4")
    track = explorer.page.locator("#rows .row").first.locator(".track").last
    width = track.bounding_box()["width"]
    shares = [bar.bounding_box()["width"] / width for bar in track.locator("i").all()]
    assert shares == pytest.approx([4 / 12, 2 / 12, 2 / 12, 4 / 12], abs=0.01)
    bound = track.evaluate("track => parseFloat(getComputedStyle(track, '::after').left)")
    assert bound / width == pytest.approx(6 / 12, abs=0.01)


def test_any_algorithm_can_be_picked_and_a_refusal_is_shown(explorer):
    expect(explorer.page.locator("#algorithm option")).to_have_text(list(ALGORITHMS))
    explorer.choose("algorithm", value="elfj")
    assert explorer.texts("#summary small")[-1] == "by elfj"
    explorer.choose("example", index=1)
    assert "elfj" in explorer.error()
    explorer.choose("algorithm", value="auto")
    assert explorer.error() == ""


def test_pasted_store_output_is_read_and_a_datacenter_can_be_picked(explorer):
    section = (
        "Datacenter: {0}\n==========\nAddress   Rack  Status State   Load    Owns    Token\n"
        "                                                {2}\n"
        "10.0.{1}.1  r1    Up     Normal  1.5 GiB 50.00%  {2}\n\n"
    )
    explorer.fill(topology=section.format("east", 1, 9007199254740993) + section.format("west", 2, 9007199254740992))
    assert explorer.error().startswith("Replication: ")
    assert "--" not in explorer.error()
    explorer.fill(replication="2")
    assert "SimpleStrategy" in explorer.page.text_content("#warnings")
    explorer.fill(replication="east:1,west:1", keys="a\nb")
    assert explorer.makespans()[0] == 1
    assert "9007199254740993" in explorer.page.text_content("#curl"), "a token was rounded"
    explorer.choose("datacenter", value="west")
    assert explorer.makespans() == [2, 2, 2]
    assert explorer.texts("#opsets dt") == ["10.0.2.1"]


def test_servers_can_be_named_by_their_host_names(explorer):
    explorer.fill(topology=f"{'a' * 40} 10.0.0.1:6379@16379,cache myself,master - 0 0 1 connected 0-16383\n")
    assert explorer.texts("#rows .name") == ["10.0.0.1:6379"]
    assert "tick “Use host names”." in explorer.page.text_content("#warnings")
    explorer.page.check("#hostnames")
    explorer.settle()
    assert explorer.texts("#rows .name") == ["cache:6379"]


def test_names_stay_text_in_the_page_and_in_the_copied_command(explorer):
    keys = [*AWKWARD, "\nJSON\n", "\x1b[31m\x7f\x9b\u202e\U000e0041😀"]
    explorer.fill(topology={"kind": "ring", "servers": AWKWARD, "replication": 2}, keys=keys)
    explorer.set("Load of __proto__", "7")
    assert explorer.texts("#rows .name") == AWKWARD
    assert sorted(explorer.texts("#opsets .chip")) == sorted(keys)
    explorer.page.locator("#opsets .chip", has_text="<img").hover()
    assert explorer.page.text_content("#caption").startswith(AWKWARD[0])

    command, answer = explorer.run_copied_command()
    assert command.replace("\n", "").isprintable()
    assert '"loads": {"__proto__":7}' in command
    assert sorted(key for opset in answer["opsets"] for key in opset["keys"]) == sorted(keys)
    assert answer["makespan"] == explorer.makespans()[0]

    explorer.fill(topology={"kind": "ring", "servers": [AWKWARD[1]] * 2, "replication": 2})
    assert AWKWARD[1] in explorer.error()
    assert explorer.page.locator("main img, main b:text('bold')").count() == 0


def test_a_large_cluster_and_many_keys_are_drawn_in_part_and_say_so(explorer):
    ring = {"kind": "ring", "servers": [f"server-{number}" for number in range(300)], "replication": 3}
    explorer.fill(topology=ring, keys=[f"key:{number}" for number in range(3000)])
    assert explorer.page.locator("#rows .row").count() == 300
    assert "160 of the 3,000 keys are drawn" in explorer.page.text_content("#caption")


def test_the_keyboard_reaches_the_keys_and_the_servers(explorer):
    page = explorer.page
    page.focus("#token")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    first = page.text_content("#caption")
    assert "is read from db-1" in first
    page.keyboard.press("ArrowLeft")
    assert "is read from db-8" in page.text_content("#caption")
    page.keyboard.press("ArrowRight")
    assert page.text_content("#caption") == first
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    explorer.settle()
    assert "db-1" not in explorer.texts("#opsets dt")
    expect(page.get_by_label("db-1 is up")).to_be_focused()


def test_it_fits_any_width_and_follows_the_colour_scheme(explorer):
    page = explorer.page
    explorer.fill(keys="k" * 500, topology={"kind": "ring", "servers": ["s" * 200, "t"], "replication": 1})
    for width in (320, 390, 900, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    def background():
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    light = background()
    page.emulate_media(color_scheme="dark")
    assert background() != light
    page.click("#theme")
    assert background() == light


def test_a_token_is_asked_for_and_kept_out_of_the_command_and_an_absent_service_is_named(page):
    with running_service(env={"MULTIGET_TOKEN": "a-token-for-this-test"}) as guarded:
        explorer = Explorer(page, guarded.url)
        assert explorer.error() == "Bearer token: this service needs one."
        expect(page.locator("#learned-note")).to_have_text("Bearer token: this service needs one.")
        explorer.fill(token="another")
        assert explorer.error() == "Bearer token: the service refuses this one."
        explorer.fill(token="a-token-for-this-test")
        expect(page.locator("#learned-note")).to_contain_text("Nothing has been planned")
        command, answer = explorer.run_copied_command(MULTIGET_TOKEN="a-token-for-this-test")
        assert "a-token-for-this-test" not in command
        assert answer["makespan"] == explorer.makespans()[0]
    explorer.fill(keys="a")
    assert "does not answer" in explorer.error()


def test_the_reference_works_offline(page, service):
    page.goto(f"{service.url}/docs")
    page.locator(".opblock-summary-path", has_text="partition").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("makespan")


def test_pages_carry_a_policy_and_only_listed_files_are_served(service):
    for path in ("/", "/docs"):
        policy = httpx.get(service.url + path, trust_env=False).headers["content-security-policy"]
        assert "default-src 'self'" in policy
        assert "unsafe" not in policy
    for path in ("/static/missing.js", "/static/..", "/static/../__init__.py", "/static/..%2F__init__.py"):
        assert status_of(service.port, path) == 404
