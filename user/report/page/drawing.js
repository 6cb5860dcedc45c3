// The marks of a scene's space-time diagram. Times are nanoseconds from the scene's anchor, where the last state begins.

// As in enum event_flag.
const START = 4,
  END = 8,
  EXIT = 16,
  SEND = 32,
  RECEIVE = 64,
  LOST = 128;
const TOP = 48,
  BOTTOM = 30,
  BAND = 22,
  LETTER = 7.3;

// The stretches over which a variable keeps one value.
function stretchesOf(lane, band) {
  const life = flags => lane.life.seen.find(each => each[2] & flags)?.[0];
  const changes = band.moreBefore ? band.seen : [[life(START) ?? -Infinity, 0, "0"], ...band.seen];
  return changes.map(([from, event, value, site], i) => {
    const next = changes[i + 1];
    const to = next ? next[0] : band.moreAfter ? from : (life(END | EXIT) ?? Infinity);
    const held = event <= lane.events && (!next || next[1] > lane.events);
    return {from, to: Math.max(from, to), event, value, site: sites.get(site), held};
  });
}

// Messages between two lanes are arrows; every other send and receive is a stub on its own lane.
function messagesOf(scene) {
  const shown = new Set(scene.lanes.map(lane => lane.process));
  const arrows = new Map(scene.exchanges.map(each => [`${each[3]} ${each[4]}`, each]));
  for (const lane of scene.lanes) {
    for (const [at, event, , sender, sendEvent, sent] of lane.messages.seen) {
      if (shown.has(sender)) arrows.set(`${lane.process} ${event}`, [sender, sendEvent, sent, lane.process, event, at]);
    }
  }
  const sends = new Set(Array.from(arrows.values(), each => `${each[0]} ${each[1]}`));
  const stubs = scene.lanes.flatMap(({process, messages}) =>
    messages.seen.flatMap(([at, event, flags, sender]) =>
      [
        flags & SEND && !sends.has(`${process} ${event}`) ? [{process, at, event, send: true}] : [],
        flags & RECEIVE && !arrows.has(`${process} ${event}`) ? [{process, at, event, sender}] : [],
      ].flat(),
    ),
  );
  return {arrows: Array.from(arrows.values()), stubs};
}

function knownSpan(clip) {
  return [clip.moreBefore ? clip.seen[0][0] : -Infinity, clip.moreAfter ? clip.seen.at(-1)[0] : Infinity];
}

// It shows `span` from `from`, in `width` pixels that begin at `left`.
class Drawing {
  constructor(scene) {
    this.scene = scene;
    this.epsilon = data.epsilon ?? null;
    // Every point of the snapshot lies in one window of this width, unless it is only the closest call.
    this.windowFrom = -(scene.skew + this.epsilon) / 2;
    Object.assign(this, messagesOf(scene));
    let y = TOP;
    this.lanes = new Map(
      scene.lanes.map(lane => {
        const bands = lane.values
          .filter(each => each.band)
          .map(each => ({...each, stretches: stretchesOf(lane, each.band)}));
        const height = Math.max(1, bands.length) * BAND + (scene.lanes.length > 4 ? 20 : 44);
        y += height;
        return [lane.process, {...lane, bands, top: y - height, height, y: y - (scene.lanes.length > 4 ? 11 : 24)}];
      }),
    );
    this.height = y + BOTTOM;
  }

  // Browsers lose precision far outside the picture, so `x` stops just past its edges.
  exactX(time) {
    return ((time - this.from) / this.span) * this.width;
  }
  x(time) {
    return clamp(this.exactX(time), -20, this.width + 20);
  }
  inView(from, to) {
    return Math.max(from, to) >= this.from && Math.min(from, to) <= this.from + this.span;
  }
  when(time) {
    return `${instant(BigInt(this.scene.anchor) + BigInt(time))} (${offset(time)})`;
  }

  drawName(lane, letters) {
    const {name, command, pid, host} = processes.get(lane.process);
    return withTip(
      svg(
        "text",
        {class: lane.matters ? "name matters" : "name", x: this.left - 12, y: lane.y - 6},
        shortened(name, letters),
      ),
      () => [
        name,
        [command, pid && `pid ${pid}`, host && `on ${host}`].filter(Boolean).join(", "),
        lane.matters ? "The bad state rests on its values." : "The bad state holds whatever its values are.",
      ],
    );
  }

  drawAxis() {
    const rough = (this.span / this.width) * 110;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(1, [1, 2, 5, 10].find(each => each * power >= rough) * power);
    const first = Math.ceil(this.from / step);
    return Array.from({length: Math.ceil(this.span / step) + 1}, (_, i) => (first + i) * step).map(time => {
      const x = this.x(time);
      return svg(
        "g",
        {class: "tick"},
        svg("line", {x1: x, x2: x, y1: TOP - 6, y2: this.height - BOTTOM + 4}),
        x > 24 && x < this.width - 24 && svg("text", {x, y: this.height - BOTTOM + 18}, offset(time)),
      );
    });
  }

  drawWindow() {
    const [from, to] = [this.windowFrom, this.windowFrom + this.epsilon];
    if (!this.epsilon || !this.inView(from, to)) return [];
    const [left, right] = [this.x(from), this.x(to)];
    const label = `ε = ${duration(this.epsilon)}${left < 0 || right > this.width ? ", beyond this view" : ""}`;
    return withTip(
      svg(
        "g",
        {class: "window"},
        svg("rect", {x: left, y: 0, width: Math.max(1, right - left), height: this.height - BOTTOM + 4, rx: 4}),
        svg("text", {x: Math.max(left, 0) + (right - left > 90 ? 8 : right - left + 6), y: 14}, label),
      ),
      () => [`ε = ${duration(this.epsilon)}`, "States this close by the clocks may have held at once."],
    );
  }

  drawOmissions(lane) {
    const spans = [lane.messages, ...lane.bands.map(each => each.band)].map(knownSpan);
    return [
      [-Infinity, Math.max(...spans.map(each => each[0]))],
      [Math.min(...spans.map(each => each[1])), Infinity],
    ]
      .map(([from, to]) => [this.x(from), this.x(to)])
      .filter(([left, right]) => right > 0 && left < this.width)
      .map(([left, right]) =>
        withTip(
          svg("rect", {class: "omitted", x: left, y: lane.top + 2, width: right - left, height: lane.height - 4}),
          () => ["Not all drawn", "The page holds only the surroundings of the snapshot."],
        ),
      );
  }

  drawLane(lane) {
    const marks = [
      [START, "start"],
      [END, "end"],
      [EXIT, "exit"],
      [LOST, "events lost"],
    ];
    return svg(
      "g",
      {class: lane.matters ? "lane matters" : "lane"},
      svg("line", {class: "life", x1: 0, x2: this.width, y1: lane.y, y2: lane.y}),
      lane.bands.map((band, row) =>
        band.stretches
          .filter(each => this.inView(each.from, each.to))
          .map(each => this.drawStretch(lane, band, each, lane.y - (lane.bands.length - row) * BAND)),
      ),
      lane.life.seen
        .filter(([at]) => this.inView(at, at))
        .map(([at, event, flags]) => {
          const words = marks
            .filter(each => flags & each[0])
            .map(each => each[1])
            .join(", ");
          return withTip(
            svg(
              "g",
              {class: flags & LOST ? "milestone lost" : "milestone"},
              svg("rect", {x: this.x(at) - 3, y: lane.y - 3, width: 6, height: 6}),
              svg("text", {x: this.x(at) + 6, y: lane.y + 11}, words),
            ),
            () => [`${processName(lane.process)}: ${words}`, `event ${grouped(event)}, ${this.when(at)}`],
          );
        }),
    );
  }

  drawStretch(lane, band, {from, to, event, value, site, held}, y) {
    const [left, right] = [this.x(from), this.x(to)];
    const room = Math.min(right, this.width) - Math.max(left, 0) - 10;
    const label = [`${shortened(band.name, 24)} = ${value}`, value].find(each => each.length * LETTER < room);
    const kind = held && lane.matters ? "held" : value === "0" ? "zero" : "other";
    return withTip(
      svg(
        "g",
        {class: `stretch ${kind}`},
        svg("rect", {
          x: left,
          y,
          width: Math.max(kind === "zero" ? 0 : 1.5, right - left - 1),
          height: BAND - 3,
          rx: 3,
        }),
        label && svg("text", {x: Math.max(left, 0) + 6, y: y + 13.5}, label),
      ),
      () => [
        `${processName(lane.process)}.${band.name} = ${value}`,
        event ? `from ${this.when(from)}, event ${grouped(event)}` : "not set yet",
        to > from && to < Infinity && `until ${this.when(to)}`,
        site && `${site.assumed ? "stated" : "set"} by ${site.name}`,
        held && "in the snapshot",
      ],
    );
  }

  drawStub({process, at, event, send, sender}) {
    const [x, {y}] = [this.x(at), this.lanes.get(process)];
    const d = `M${x} ${y}l${send ? 4 : -4} 8`;
    return withTip(svg("g", {class: "message stub"}, svg("path", {class: "reach", d}), svg("path", {d})), () => [
      `${processName(process)} ${send ? "sends" : "receives"}`,
      `event ${grouped(event)}, ${this.when(at)}`,
      send
        ? "Its receive is not drawn."
        : sender === undefined
          ? "Its send is not known."
          : `from ${processName(sender)}`,
    ]);
  }

  drawArrow([sender, sendEvent, sent, receiver, event, received]) {
    const [start, end] = [this.lanes.get(sender), this.lanes.get(receiver)];
    const [x1, x2] = [this.exactX(sent), this.exactX(received)];
    const point = (time, own) => [
      this.x(time),
      x1 === x2 ? own : start.y + (end.y - start.y) * clamp((this.x(time) - x1) / (x2 - x1), 0, 1),
    ];
    const d =
      start === end
        ? `M${point(sent, start.y)}Q${(this.x(sent) + this.x(received)) / 2} ${start.y + 20} ${point(received, end.y)}`
        : `M${point(sent, start.y)}L${point(received, end.y)}`;
    const angle = start === end ? -40 : (Math.atan2(end.y - start.y, x2 - x1) * 180) / Math.PI;
    const passage =
      event <= end.events
        ? "before the snapshot"
        : sendEvent <= start.events
          ? "in flight in the snapshot"
          : "after the snapshot";
    return withTip(
      svg(
        "g",
        {class: `message arrow${start.matters && end.matters ? " matters" : ""}`},
        svg("path", {class: "reach", d}),
        svg("path", {d}),
        svg("circle", {cx: this.x(sent), cy: start.y, r: 2}),
        svg("path", {
          class: "head",
          d: "M0 0l-8 -3v6z",
          transform: `translate(${this.x(received)} ${end.y}) rotate(${angle})`,
        }),
      ),
      () => [
        `${processName(sender)} → ${processName(receiver)}`,
        `sent ${this.when(sent)}, event ${grouped(sendEvent)}`,
        `received ${this.when(received)}, event ${grouped(event)}`,
        passage,
      ],
    );
  }

  drawSkew() {
    const {skew} = this.scene;
    const [left, right] = [this.x(-skew), this.x(0)];
    if (!this.inView(-skew, 0)) return [];
    return svg(
      "g",
      {class: "skew"},
      skew > 0 && svg("path", {d: `M${left} ${TOP - 6}v-7H${right}v7`}),
      svg(
        "text",
        {x: (Math.max(left, 0) + Math.min(right, this.width)) / 2, y: TOP - (skew ? 18 : 12)},
        skew ? `skew ${duration(skew)}` : "at once",
      ),
    );
  }

  drawSnapshot(lanes) {
    const x = lane => this.x(lane.cut ?? 0);
    const d = lanes
      .map((lane, i) => {
        const top = lane.y - Math.max(1, lane.bands.length) * BAND - 2;
        const middle = i ? (lanes[i - 1].y + 4 + top) / 2 : 0;
        const lead = i
          ? `C${x(lanes[i - 1])} ${middle} ${x(lane)} ${middle} ${x(lane)} ${top}`
          : `M${x(lane)} ${TOP - 6}`;
        return `${lead}V${lane.y + (i + 1 < lanes.length ? 4 : 14)}`;
      })
      .join("");
    return svg(
      "g",
      {class: "snapshot"},
      svg("path", {d}),
      lanes.map(lane =>
        withTip(
          svg("circle", {class: lane.matters ? "matters" : "", cx: x(lane), cy: lane.y, r: lane.matters ? 5 : 3}),
          () => [
            `${processName(lane.process)} in the snapshot`,
            `after ${counted(lane.events, "event")}, ${this.when(lane.cut ?? 0)}`,
            ...lane.values.map(each => `${each.name} = ${each.value}`),
          ],
        ),
      ),
    );
  }
}
