// Lays out the page: the verdict and the margins, what was checked, and then the findings.

const OPEN_AT_FIRST = 3;
const [runFirst, runLast] = [BigInt(data.first), BigInt(data.last)];
const runLength = Math.max(0, Number(runLast - runFirst));
const total = key => data.properties.reduce((sum, each) => sum + each[key], 0);
const findingCount = total("observed") + total("latent") + total("suspects");
const kindOf = scene => (scene.doubt ? "suspect" : !scene.takes ? "observed" : scene.closest ? "closest" : "latent");
const withMicro = text => text.replace(/(\d) us\b/g, "$1 µs");
const more = (shown, count, noun) => count > shown && `and ${counted(count - shown, `more ${noun}`)}`;

function propertyTitle({name, predicate}) {
  return [name && html("b", "", name, ": "), html("code", "", predicate.replace(/\s+/g, " "))];
}

function reveal(index) {
  const card = document.getElementById(`scene-${index + 1}`);
  card.open = true;
  card.scrollIntoView({block: "start"});
}

// Skew on a linear scale: the part that the run withstands, and where ε lies.
function gauge({margin, certain}) {
  const epsilon = data.epsilon ?? undefined;
  const end = Math.max(margin ?? 0, epsilon ?? 0) * 1.35 || 1;
  const withstood = html("div", "withstood");
  const pin = (side, ns, label) => {
    const node = html("span", `pin ${side}${ns > end / 2 ? " late" : ""}`, label);
    node.style.left = `${(ns / end) * 100}%`;
    return node;
  };
  withstood.style.width = `${((margin ?? end) / end) * 100}%`;
  return html(
    "div",
    certain ? "gauge" : "gauge uncertain",
    html("div", "track", withstood),
    margin !== undefined && pin("below", margin, margin ? `possible from ${duration(margin)}` : "possible at any skew"),
    epsilon !== undefined && pin("above", epsilon, `ε = ${duration(epsilon)}`),
  );
}

function marginRow(property) {
  const figure =
    property.margin !== undefined
      ? property.margin
        ? duration(property.margin)
        : "0"
      : property.certain
        ? "none"
        : "unknown";
  return html(
    "div",
    "property",
    html("div", "figure", html("small", "", "Margin"), html("strong", "", figure)),
    html(
      "div",
      "claim",
      html("div", "", propertyTitle(property)),
      html(
        "p",
        "",
        withMicro(sentence(property.sentence)),
        " ",
        data.scenes.length > 1 &&
          property.scene !== undefined &&
          button("Show", "Show the snapshot of least skew", () => reveal(property.scene)),
      ),
    ),
    gauge(property),
  );
}

function facts() {
  const fact = (value, label, className = "") => html("span", className, html("b", "", value), ` ${label}`);
  const tally = (count, noun, rest, className) =>
    fact(grouped(count), `${counted(count, noun).replace(/^\S+ /, "")}${rest}`, className);
  return html(
    "div",
    "facts",
    tally(data.events, "event", ""),
    tally(data.processCount, "process", ""),
    fact(duration(runLength), "traced"),
    tally(data.messages, "message", " matched"),
    data.weakened > 0 && fact(grouped(data.weakened), "of them to an earlier send"),
    data.unmatched > 0 && tally(data.unmatched, "receive", " unmatched"),
    tally(data.lost, "event", " lost", data.lost ? "wary" : ""),
    fact(data.clock === "hlc" ? "hybrid logical" : "physical", "clock"),
  );
}

function list(title, className, count, noun, items) {
  const node = html(
    "details",
    `card list ${className}`,
    html("summary", "", html("h3", "", title), html("span", "aside", grouped(count))),
    html(
      "ul",
      "",
      items.map(each => html("li", "", each)),
      count > items.length && html("li", "", more(items.length, count, noun)),
    ),
  );
  node.open = className !== "peers" && count <= 8;
  return node;
}

function timeline() {
  const tallest = Math.max(1, ...data.timeline.map(([a, b, c]) => a + b + c));
  const kinds = ["observed", "latent", "suspect"];
  const share = time => clamp(Number(BigInt(time) - runFirst) / (runLength + 1), 0, 1);
  const distance = (scene, bin) => Math.abs(share(scene.anchor) * data.timeline.length - bin - 0.5);
  const bars = data.timeline.map((counts, bin) => {
    let y = 30;
    const height =
      Math.max(6, (28 * (counts[0] + counts[1] + counts[2])) / tallest) / (counts[0] + counts[1] + counts[2]);
    const bar =
      counts.some(Boolean) &&
      svg(
        "g",
        {class: "bar"},
        counts.map(
          (count, kind) =>
            count > 0 &&
            svg("rect", {
              class: kinds[kind],
              x: bin + 0.12,
              width: 0.76,
              y: (y -= count * height),
              height: count * height,
            }),
        ),
      );
    if (!bar) return null;
    bar.addEventListener("click", () =>
      reveal(
        data.scenes.reduce((best, scene, i) => (distance(scene, bin) < distance(data.scenes[best], bin) ? i : best), 0),
      ),
    );
    return withTip(bar, () => [
      `${duration((runLength * bin) / data.timeline.length)} into the run`,
      ...counts.map((count, kind) => count > 0 && `${grouped(count)} ${kinds[kind]}`),
    ]);
  });
  const doubts = data.doubts.map(({from, to, text}) =>
    withTip(
      svg("rect", {
        class: "doubt",
        x: share(from) * bars.length,
        width: Math.max(0.4, (share(to) - share(from)) * bars.length),
        height: 30,
      }),
      () => ["In doubt", text],
    ),
  );
  return html(
    "div",
    "timeline",
    svg("svg", {viewBox: `0 0 ${bars.length} 30`, preserveAspectRatio: "none"}, doubts, bars),
    html("div", "ends", html("span", "", instant(runFirst, true)), html("span", "", instant(runLast))),
  );
}

function sceneBody(scene) {
  const rows = scene.lanes
    .filter(lane => lane.matters)
    .flatMap(lane =>
      lane.values.map((value, i) =>
        html(
          "tr",
          "",
          html("th", "", !i && processName(lane.process)),
          html("td", "", html("code", "", `${value.name} = ${value.value}`)),
          html("td", "aside", value.origin),
        ),
      ),
    );
  const note = (label, text) => html("p", "note", html("b", "", `${label}:`), " ", text);
  return html(
    "div",
    "body",
    html("p", "story", withMicro(scene.story)),
    scene.lanes.length > 0 && new Diagram(scene).node,
    html("table", "", html("tbody", "", rows)),
    scene.processesLeftOut > 0 && html("p", "aside", more(0, scene.processesLeftOut, "process")),
    scene.doubt && note("In doubt", scene.doubt),
    scene.caveats.map(each => note("Caveat", each)),
    scene.caveatsLeftOut > 0 && html("p", "aside", more(0, scene.caveatsLeftOut, "caveat")),
  );
}

// A diagram is built when its card is first opened.
function sceneCard(scene, index) {
  const kind = kindOf(scene);
  const who = scene.lanes.filter(lane => lane.matters).map(lane => processName(lane.process));
  const card = html(
    "details",
    `card scene ${kind}`,
    html(
      "summary",
      "",
      html(
        "h3",
        "",
        scene.closest
          ? scene.takes
            ? "Closest call"
            : "Finding"
          : `${scene.doubt ? "Suspect" : "Finding"} ${scene.number}`,
      ),
      html(
        "span",
        "badge",
        kind === "closest"
          ? `takes ${duration(scene.takes)}`
          : [kind, scene.takes > 0 && `, takes ${duration(scene.takes)}`],
      ),
      html(
        "span",
        "who",
        data.properties.length > 1 && [propertyTitle(data.properties[scene.property]), " · "],
        scene.key && `key ${scene.key} · `,
        who.join(", "),
        scene.processesLeftOut > 0 && ` and ${grouped(scene.processesLeftOut)} more`,
      ),
      scene.lanes.some(lane => lane.events) && html("span", "aside", instant(BigInt(scene.anchor))),
    ),
  );
  const build = () => card.open && card.children.length === 1 && card.append(sceneBody(scene));
  card.id = `scene-${index + 1}`;
  card.open = index < OPEN_AT_FIRST || scene.closest;
  card.addEventListener("toggle", build);
  build();
  return card;
}

function layOut() {
  const drawn = data.scenes.filter(scene => !scene.closest).length;
  const grounds = document.querySelector(".headline p");
  grounds.textContent = withMicro(sentence(data.grounds));
  fill(document.getElementById("traces"), {}, [
    data.traces.map(each => (each === "-" ? "standard input" : each)).join(", "),
    " ",
    more(data.traces.length, data.traceCount, "trace"),
  ]);
  fill(document.getElementById("verdict"), {}, [data.properties.map(marginRow), facts()]);
  fill(document.querySelector("main"), {}, [
    data.doubtCount > 0 &&
      list(
        "What the trace cannot vouch for",
        "doubts",
        data.doubtCount,
        "doubt",
        data.doubts.map(each => each.text),
      ),
    findingCount + data.doubtCount > 1 && timeline(),
    drawn < findingCount &&
      html(
        "p",
        "aside selection",
        `${grouped(drawn)} of ${grouped(findingCount)} are drawn: the earliest, and of the ` +
          "rest those that take the least skew. hlctrace check lists them all.",
      ),
    data.scenes.map(sceneCard),
    data.remarkCount > 0 && list("Coverage and warnings", "remarks", data.remarkCount, "remark", data.remarks),
    data.peerCount > 0 &&
      list(
        "Untraced peers",
        "peers",
        data.peerCount,
        "peer",
        data.peers.map(each => [
          html("code", "", each.name),
          ` with ${each.process}: ${counted(each.sends, "send")}, ${counted(each.receives, "receive")}`,
        ]),
      ),
    html("footer", "", `hlctrace ${data.version}. A verdict speaks of this run, and of what was traced in it.`),
  ]);
}

layOut();
