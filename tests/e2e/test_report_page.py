"""The HTML report, as a browser shows it."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from browser import Browser
from harness import CLEAN, ERROR, INCONCLUSIVE, VIOLATION, Json, Lab, Word, hlctrace
from stories import EPOCH, HOSTILE, TWO, lease, message, turns

CONTROL_KEY = 2


@pytest.fixture(scope="module")
def shared_browser(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Browser]:
    with Browser(tmp_path_factory.mktemp("profile")) as made:
        yield made


@pytest.fixture
def browser(shared_browser: Browser) -> Iterator[Browser]:
    yield shared_browser
    assert not shared_browser.complaints()
    assert len(shared_browser.reported("Network.requestWillBeSent")) == 1, "the page asked for more than itself"


def report(lab: Lab, events: list[Json], status: int, *words: Word, predicate: str = TWO) -> Path:
    page = lab.folder / "page.html"
    hlctrace("report", lab.trace(events), "-e", predicate, "-o", page, *words).expect(status)
    return page


def middle(box: Json) -> float:
    return float(box["x"] + box["width"] / 2)


def test_a_finding_is_drawn_to_scale_at_epoch_times(lab: Lab, browser: Browser) -> None:
    events = turns(49, at=EPOCH, length=100) + message("m", "p1", EPOCH + 120, "p2", EPOCH + 260)
    browser.open(report(lab, events, VIOLATION, "--epsilon", "200ns"))
    assert browser.texts("h1") == ["violation"]
    assert browser.texts(".figure strong") == ["50 ns"]
    assert browser.texts(".scene .badge") == ["latent, takes 50 ns"]
    assert browser.texts(".diagram .name") == ["p1", "p2"]
    first, second = browser.boxes(".stretch.held rect")
    (window,) = browser.boxes(".window rect")
    nanosecond = window["width"] / 200
    assert [first["width"], second["x"] - first["x"]] == pytest.approx([100 * nanosecond, 149 * nanosecond], abs=2)
    cuts = [middle(box) for box in browser.boxes(".snapshot circle")]
    assert cuts == pytest.approx([first["x"] + 99 * nanosecond, second["x"]], abs=1)
    assert window["left"] < cuts[0] < cuts[1] < window["right"]
    assert middle(browser.boxes(".arrow circle")[0]) == pytest.approx(first["x"] + 120 * nanosecond, abs=1)

    browser.hover(".stretch.held rect")
    assert browser.texts("#tip > *")[:2] == ["p1.v = 1", "from 14:13:20.123456789Z (−149 ns), event 1"]
    browser.hover(".arrow circle")
    assert browser.texts("#tip > *")[::3] == ["p1 → p2", "after the snapshot"]


def test_a_finding_shows_its_own_key_and_its_strings(lab: Lab, browser: Browser) -> None:
    events = [{"proc": proc, "t": 0, "set": {"role": HOSTILE[0]}} for proc in ("p1", "p2")]
    events += lease("p1", "other", 10, 90) + lease("p1", HOSTILE[0], 100, 200) + lease("p2", HOSTILE[0], 150, 300)
    browser.open(report(lab, events, VIOLATION, "--epsilon", "5ns", predicate="count(held[k] && role) >= 2 for 20ns"))
    assert browser.texts(".scene .who") == [f"key '{HOSTILE[0]}' · p1, p2"]
    browser.hover(".stretch.held rect")
    assert browser.texts("#tip > *")[0] == f"p1.held['{HOSTILE[0]}'] = 1"
    assert f"role = '{HOSTILE[0]}'" in browser.texts(".scene")[0]


def test_the_diagram_zooms_about_the_pointer_and_moves(lab: Lab, browser: Browser) -> None:
    browser.open(report(lab, turns(5), VIOLATION, "--epsilon", "6ns"))

    def cuts() -> list[float]:
        return [middle(box) for box in browser.boxes(".snapshot circle")]

    left, right = cuts()
    x, y = browser.hover(".snapshot circle")
    browser.mouse("Wheel", x, y, deltaX=0, deltaY=-100, modifiers=CONTROL_KEY)
    assert cuts()[0] == pytest.approx(left, abs=1) and cuts()[1] > right + 20
    browser.mouse("Pressed", x, y, button="left", clickCount=1)
    browser.mouse("Moved", x - 50, y, button="left", buttons=1)
    browser.mouse("Released", x - 50, y, button="left")
    assert cuts()[0] == pytest.approx(left - 50, abs=2)
    browser.click(".tools button:last-child")
    assert cuts() == pytest.approx([left, right])
    browser.click(".tools button:first-child")
    assert cuts()[1] - cuts()[0] == pytest.approx((right - left) / 2, abs=1)


@pytest.mark.parametrize("events, words, status, headline, margin, cards", [
    (turns(5), ["--epsilon", "5ns"], CLEAN, "clean", "6 ns", ["Closest call"]),
    (turns(5), [], CLEAN, "margin", "6 ns", ["Closest call"]),
    (turns(-2), [], VIOLATION, "violation", "0", ["Finding"]),
    (turns(5) + message("m", "p1", 51, "p2", 54), [], CLEAN, "clean", "none", []),
    (turns(5) + message("m", "p1", 51, "p2", 54), ["--epsilon", "inf"], CLEAN, "clean", "none", []),
    (turns(5) + [{"proc": "p1", "t": 900, "set": {"v": 0}}, {"proc": "p1", "t": 1000, "lost": 3}],
     ["--epsilon", "5ns"], INCONCLUSIVE, "inconclusive", "6 ns", ["Closest call"]),
])
def test_the_verdict_and_the_margin_come_first(lab: Lab, browser: Browser, events: list[Json], words: list[str],
                                               status: int, headline: str, margin: str, cards: list[str]) -> None:
    browser.open(report(lab, events, status, *words))
    assert browser.texts("h1, .figure strong, .scene h3") == [headline, margin, *cards]
    assert len(browser.boxes(".diagram .snapshot")) == len(cards)
    shown = browser.value("document.body.innerText").lower()
    assert ("clean" in shown) == (headline == "clean")
    assert status != INCONCLUSIVE or ("safe" not in shown and "3 events" in browser.texts(".doubts li")[0])


def test_each_predicate_has_its_own_margin(lab: Lab, browser: Browser) -> None:
    events = turns(5) + turns(70, "p3", "p4", at=1000)
    browser.open(report(lab, events, VIOLATION, "-e", "near: p1.v && p2.v", "-e", "never: p1.v > 1", "--epsilon", "9ns",
                        predicate="far: p3.v && p4.v"))
    assert browser.texts(".figure strong") == ["71 ns", "6 ns", "none"]
    assert browser.texts(".scene h3") == ["Finding 1", "Closest call"]


def test_names_stay_text_and_values_stay_exact(lab: Lab, browser: Browser) -> None:
    events = turns(5, *HOSTILE) + message("m", HOSTILE[1], 40, HOSTILE[0], 44)
    events[0]["set"]["v"] = 2 ** 63 - 1
    trace = lab.trace(events, "<b onclick=alert(2)>.jsonl")
    hlctrace("report", trace, "-e", TWO, "--epsilon", "6ns", "-o", lab.folder / "page.html").expect(VIOLATION)
    browser.open(lab.folder / "page.html")
    browser.hover(".arrow circle")
    assert HOSTILE[0] in browser.texts("#tip b")[0]
    assert browser.texts("#traces")[0].strip() == trace.name
    assert sorted(browser.texts("th")) == [
        "<!--<script>\\u001b]0;owned\\u0007\\u001b[2J\\u202e\"'\\{{data}}\\u000a%s", HOSTILE[0]]
    assert "v = 9223372036854775807" in browser.texts("td code")
    assert browser.value("[document.scripts.length, document.images.length]") == [2, 0]


def test_thousands_of_findings_make_a_small_page_that_has_the_worst(lab: Lab, browser: Browser) -> None:
    events = [event for i in range(3000) for event in turns(1 if i == 2500 else 8, at=1000 * i)]
    events += [event for i in range(15000) for event in message(f"m{i}", "p3", 200 * i + 90, "p1", 200 * i + 99)]
    page = report(lab, events, VIOLATION, "--epsilon", "10ns")
    assert page.stat().st_size < 1_000_000
    browser.open(page)
    assert browser.texts(".selection")[0].startswith("200 of 3,000 are drawn")
    assert browser.texts(".figure strong") == ["2 ns"]
    assert len(browser.boxes(".diagram")) == 3
    browser.click(".claim button")
    assert browser.texts(".scene[open] h3")[3:] == ["Finding 2501"]
    assert browser.texts(".skew text")[3:] == ["skew 2 ns"]


def test_a_thousand_processes_make_a_few_lanes(lab: Lab, browser: Browser) -> None:
    events = turns(5, "y", "z") + [{"proc": f"p{i}", "t": 1, "set": {"v": 1}} for i in range(998)]
    browser.open(report(lab, events, VIOLATION, "--epsilon", "6ns", predicate="all(v)"))
    lanes = browser.texts(".diagram .name")
    assert len(lanes) == 8 and {"y", "z"} < set(lanes)
    assert "992 more" in browser.texts(".who")[0]


def test_the_page_follows_the_colour_scheme_and_fits_a_phone(lab: Lab, browser: Browser) -> None:
    page = report(lab, turns(5, "a" * 300, at=EPOCH), VIOLATION, "--epsilon", "6ns")
    for scheme in ("light", "dark"):
        browser.open(page, width=380, scheme=scheme)
        red = browser.value("+getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]")
        assert (red < 128) == (scheme == "dark")
        assert browser.value("document.documentElement.scrollWidth") <= 380


def test_nothing_is_replaced_by_accident(lab: Lab) -> None:
    trace, page = lab.trace(turns(5)), lab.folder / "page.html"
    page.write_text("mine")
    assert "--force" in hlctrace("report", trace, "-e", TWO, "-o", page).expect(ERROR).stderr
    hlctrace("report", trace, "-e", "count(w) >= 2", "-o", page, "--force").expect(ERROR)
    assert page.read_text() == "mine"
    assert "one of the traces" in hlctrace("report", trace, "-e", TWO, "-o", trace, "--force").expect(ERROR).stderr
    assert "No space" in hlctrace("report", trace, "-e", TWO, "-o", "/dev/full").expect(ERROR).stderr
    hlctrace("report", trace, "-e", TWO, "-o", page, "--force").expect(CLEAN)
    piped = hlctrace("report", "-", "-e", TWO, "-o", "-", stdin=trace.read_bytes()).expect(CLEAN)
    assert piped.stdout == page.read_text().replace(trace.name, "-")
