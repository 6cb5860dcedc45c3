// A drawing on the page: its legend, and the part of it that the reader has chosen to see.

class Diagram extends Drawing {
  constructor(scene) {
    super(scene);
    this.picture = svg("svg", {
      class: "diagram",
      height: this.height,
      tabindex: 0,
      role: "img",
      "aria-label": scene.story,
    });
    this.node = html("figure", "", this.picture, this.caption());
    this.listen();
    this.home();
  }

  caption() {
    const key = (className, text) => html("span", "key", html("i", className), text);
    this.omissions = key("omitted", "not all drawn");
    return html(
      "figcaption",
      "",
      key("held", "value in the snapshot"),
      key("other", "other values"),
      key("cut", "snapshot"),
      this.arrows.length + this.stubs.length > 0 && key("message", "message"),
      this.epsilon > 0 && key("window", "ε window"),
      this.omissions,
      html(
        "span",
        "tools",
        button("−", "Zoom out (Ctrl and the wheel; drag to move)", () => this.zoom(2)),
        button("+", "Zoom in (Ctrl and the wheel; drag to move)", () => this.zoom(0.5)),
        this.epsilon > 0 &&
          button("ε", "Show the whole ε window", () =>
            this.show(this.windowFrom - this.epsilon / 4, this.epsilon * 1.5),
          ),
        button("Reset", "Back to the snapshot", () => this.home()),
      ),
    );
  }

  // The gap that skew has to bridge, or else the overlap, with some of the states on either side.
  home() {
    const held = Array.from(this.lanes.values())
      .filter(lane => lane.matters)
      .flatMap(lane => lane.bands.flatMap(band => band.stretches.filter(each => each.held)));
    const reaches = held.flatMap(each => [-each.from, each.to]).filter(each => each > 0 && each < Infinity);
    const core = this.scene.skew || Math.min(...held.map(each => each.to).filter(each => each > 0));
    const size = core < Infinity ? core : reaches.length ? Math.min(...reaches) : this.epsilon || 10;
    const wanted = Math.max(
      size * 4,
      (this.epsilon ?? 0) * 1.5,
      ...reaches.map(each => each * 2.4).filter(each => each < size * 16),
    );
    const span = Math.min(wanted, size * 24);
    this.show((this.scene.skew ? -size : size) / 2 - span / 2, span);
  }

  show(from, span) {
    this.span = clamp(span, 4, 2 ** 66);
    this.from = from;
    this.draw();
  }

  zoom(factor, share = 0.5) {
    const span = clamp(this.span * factor, 4, 2 ** 66);
    this.show(this.from + (this.span - span) * share, span);
  }

  listen() {
    const share = event => (event.clientX - this.picture.getBoundingClientRect().left - this.left) / this.width;
    const pan = pixels => this.show(this.from + (pixels * this.span) / this.width, this.span);
    const on = (type, action) => this.picture.addEventListener(type, action, {passive: false});
    let grabbed = null;
    on("wheel", event => {
      const zooming = event.ctrlKey || event.metaKey;
      if (!zooming && Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
      event.preventDefault();
      if (zooming) this.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), share(event));
      else pan(event.deltaX);
    });
    on("dblclick", event => this.zoom(event.shiftKey ? 2 : 0.5, share(event)));
    on("pointerdown", event => {
      grabbed = event.clientX;
      this.picture.setPointerCapture(event.pointerId);
    });
    on("pointermove", event => {
      if (grabbed === null) return;
      pan(grabbed - event.clientX);
      grabbed = event.clientX;
    });
    on("lostpointercapture", () => {
      grabbed = null;
    });
    on("keydown", event => {
      const action = {
        "+": () => this.zoom(0.5),
        "=": () => this.zoom(0.5),
        "-": () => this.zoom(2),
        0: () => this.home(),
        ArrowLeft: () => pan(-80),
        ArrowRight: () => pan(80),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    });
    new ResizeObserver(() => this.draw()).observe(this.node);
  }

  draw() {
    const whole = this.node.clientWidth;
    if (!whole) return;
    const lanes = Array.from(this.lanes.values());
    const letters = Math.min(
      whole < 600 ? 8 : 18,
      Math.max(3, ...lanes.map(lane => visible(processName(lane.process)).length)),
    );
    this.left = Math.round(letters * 8 + 26);
    this.width = Math.max(50, whole - this.left - 12);
    const omitted = lanes.flatMap(lane => this.drawOmissions(lane));
    const arrows = this.arrows.filter(each => this.inView(each[2], each[5])).map(each => this.drawArrow(each));
    // Many arrows fade, and go behind the values.
    const crowded = this.picture.classList.toggle("crowded", arrows.length > this.width / 25);
    this.omissions.hidden = !omitted.length;
    this.picture.replaceChildren(
      ...lanes.map(lane => this.drawName(lane, letters)),
      svg(
        "svg",
        {x: this.left, width: this.width, height: this.height},
        this.drawWindow(),
        this.drawAxis(),
        omitted,
        this.stubs.filter(each => this.inView(each.at, each.at)).map(each => this.drawStub(each)),
        crowded && arrows,
        lanes.map(lane => this.drawLane(lane)),
        !crowded && arrows,
        this.drawSkew(),
        this.drawSnapshot(lanes),
      ),
    );
  }
}
