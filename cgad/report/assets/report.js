"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("content").textContent);
  const [BLUE, RED, AMBER, GREY, VIOLET] = ["#1f5fa8", "#c62828", "#e08a00", "#b8c0c9", "#b9a3e3"];
  const OPTIONS = { displayModeBar: false, responsive: true, showTips: false };
  const FONT = { family: "system-ui, sans-serif", size: 12 };
  const BUCKETS = 900;

  function unpack(text, Type = Float64Array) {
    const raw = atob(text);
    const bytes = new Uint8Array(raw.length);
    for (let at = 0; at < raw.length; at++) bytes[at] = raw.charCodeAt(at);
    return new Type(bytes.buffer);
  }

  // Plotly reads tags and entities in its labels, so names are escaped to stay text.
  const asText = (name) => name.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
  const shorten = (name, most) =>
    name.length <= most ? name : `${name.slice(0, most / 2 - 1)}…${name.slice(-most / 2)}`;

  // Plotly would show a number on a date axis in the reader's own time zone.
  const dated = data.axis.type === "date";
  const toAxis = (x) => (dated ? new Date(x).toISOString().slice(0, -1) : x);
  function fromAxis(label) {
    if (!dated) return label;
    const [day, clock = "00"] = label.split(/[ T]/);
    return Date.parse(`${day}T${clock.includes(":") ? clock : `${clock}:00`}Z`);
  }

  function firstAtLeast(sorted, value) {
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sorted[middle] < value) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // The visible points as [first, end) buckets. Each is drawn at its highest, so no spike is lost.
  function buckets(x, [from, to], count) {
    const first = Math.max(firstAtLeast(x, from) - 1, 0);
    const end = Math.min(firstAtLeast(x, to) + 1, x.length);
    const step = Math.max(Math.ceil((end - first) / count), 1);
    const found = [];
    for (let at = first; at < end; at += step) found.push([at, Math.min(at + step, end)]);
    return found;
  }

  function highest(values, first, end) {
    let best = first;
    for (let at = first; at < end; at++) if (values[at] > values[best] || Number.isNaN(values[best])) best = at;
    return best;
  }

  const x = unpack(data.x);
  const score = unpack(data.score, Float32Array);
  const heat = { ...data.heat, x: unpack(data.heat.x), shade: unpack(data.heat.shade, Uint8Array) };
  const marks = unpack(data.heat.marks, Uint8Array);
  const whole = x.length > 1 ? [x[0], x[x.length - 1]] : [x[0] - 1, x[0] + 1];
  const labels = heat.names.map((name) => shorten(name, 44));
  const margin = { l: Math.max(60, 28 + 6.4 * Math.max(...labels.map((label) => label.length))), r: 90 };
  const logarithmic = data.threshold > 0 && score[highest(score, 0, score.length)] > 20 * data.threshold;
  const axisNote = [data.axis.title, data.runs.length && "a dotted line begins a run", data.outages.length && "grey has no data"]
    .filter(Boolean).join(" · ");
  let view = whole;
  let chosen = -1;

  const timeAxis = (range) => ({ type: data.axis.type, range: range.map(toAxis), zeroline: false });
  const band = (event, opacity) => ({
    type: "rect", xref: "x", yref: "paper", x0: toAxis(event.from), x1: toAxis(event.to), y0: 0, y1: 1,
    fillcolor: RED, line: { color: RED, width: 2 }, opacity, layer: "below",
  });

  const outages = (layer) => data.outages.map(([from, to]) => ({
    type: "rect", xref: "x", yref: "paper", x0: toAxis(from), x1: toAxis(to), y0: 0, y1: 1,
    fillcolor: GREY, line: { color: GREY, width: 1 }, layer, name: "outage",
  }));

  const runStarts = data.runs.map((at) => ({
    type: "line", xref: "x", yref: "paper", x0: toAxis(at), x1: toAxis(at), y0: 0, y1: 1,
    line: { color: "#616e7c", width: 1, dash: "dot" }, layer: "below",
  }));

  function drawScore() {
    const rows = buckets(x, view, 2 * BUCKETS).map(([first, end]) => highest(score, first, end));
    const floor = logarithmic ? data.threshold / 100 : -Infinity;
    const traces = [
      {
        x: rows.map((row) => toAxis(x[row])), y: rows.map((row) => Math.max(score[row], floor)),
        customdata: rows.map((row) => score[row]), mode: rows.length < 60 ? "lines+markers" : "lines",
        line: { color: BLUE, width: 1.2 }, name: "score", hovertemplate: "%{x}<br>%{customdata:.4g}<extra></extra>",
      },
      {
        x: view.map(toAxis), y: [data.threshold, data.threshold], mode: "lines", name: "threshold",
        line: { color: RED, width: 1.2, dash: "dash" }, hoverinfo: "skip",
      },
    ];
    return Plotly.react("score", traces, {
      height: 240, font: FONT, margin: { ...margin, t: 8, b: 42 }, showlegend: false, hovermode: "x",
      xaxis: { ...timeAxis(view), title: { text: axisNote } },
      yaxis: { type: logarithmic ? "log" : "linear", fixedrange: true, zeroline: false, ...(logarithmic && { dtick: 1 }) },
      shapes: [...data.events.map((event, at) => band(event, at === chosen ? 0.3 : 0.1)), ...outages("below"), ...runStarts],
      annotations: [{
        text: "threshold", xref: "paper", x: 1, xanchor: "left", showarrow: false, font: { color: RED },
        y: logarithmic ? Math.log10(data.threshold) : data.threshold,
      }],
    }, { ...OPTIONS, doubleClick: "autosize" });
  }

  function drawHeat() {
    const columns = buckets(heat.x, view, BUCKETS / 2);
    const thinned = (cells) => heat.names.map((_, signal) => {
      const offset = signal * heat.x.length;
      return columns.map(([first, end]) => cells[highest(cells, offset + first, offset + end)]);
    });
    const z = thinned(heat.shade);
    const ticks = [0, 3, 10, 30, 100];
    const shadeOf = (value) => Math.log1p(value) / Math.log1p(heat.ceiling);
    const stop = (value, share) => shadeOf(Math.min(value, share * heat.ceiling));
    const height = Math.max(16 * labels.length, 90) + 52;
    const edges = [...columns.map(([first]) => heat.x[first]), heat.x[columns.at(-1)[1]] ?? whole[1]];
    // A mark gives way to a high score in the same cell.
    const marked = marks.length ? [{
      type: "heatmap", x: edges.map(toAxis), zmin: 1, zmax: 2, hoverinfo: "skip", showscale: false,
      z: thinned(marks).map((row, signal) => row.map((mark, at) => (mark && z[signal][at] < 255 * stop(4, 0.7) ? mark : null))),
      colorscale: [[0, VIOLET], [1, GREY]],
    }] : [];
    return Plotly.react("heat", [{
      type: "heatmap", z, x: edges.map(toAxis), zmin: 0, zmax: 255, hoverinfo: "x+y",
      colorscale: [[0, "#ffffff"], [shadeOf(2), "#f7f7f2"], [stop(4, 0.7), "#fdc46b"], [stop(7, 0.85), "#e8602c"], [1, "#6b0014"]],
      colorbar: {
        thickness: 10, lenmode: "pixels", len: Math.min(height - 40, 160), y: 1, yanchor: "top", outlinewidth: 0,
        tickvals: ticks.map((tick) => 255 * shadeOf(tick)), ticktext: ticks.map(String),
      },
    }, ...marked], {
      shapes: outages("above"), height, font: FONT, margin: { ...margin, t: 44, b: 8 },
      xaxis: { ...timeAxis(view), side: "top", showgrid: false, ticks: "" },
      yaxis: {
        tickvals: labels.map((_, at) => at), ticktext: labels.map(asText), ticks: "", zeroline: false,
        autorange: "reversed", fixedrange: true, showgrid: false,
      },
    }, { ...OPTIONS, doubleClick: "autosize" });
  }

  function show(range) {
    view = range;
    return Promise.all([drawScore(), drawHeat()]);
  }

  function drawPanels(event) {
    const count = event.panels.length;
    const layout = {
      height: 125 * count + 70, font: FONT, margin: { l: 60, r: 10, t: 44, b: 40 }, hovermode: "x",
      xaxis: { ...timeAxis(event.around), anchor: count > 1 ? `y${count}` : "y" },
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1.03, yanchor: "bottom" },
      shapes: [band(event, 0.1)], annotations: [],
    };
    const traces = event.panels.flatMap((panel, at) => {
      const suffix = at ? at + 1 : "";
      const top = 1 - at / count;
      layout[`yaxis${suffix}`] = { domain: [top - 0.8 / count, top], zeroline: false, fixedrange: true, automargin: true };
      if (panel.states) {
        const ticktext = ["(new state)", ...panel.states].map((state) => asText(shorten(state, 20)));
        Object.assign(layout[`yaxis${suffix}`], { ticktext, tickvals: ticktext.map((_, code) => code - 1) });
      }
      layout.annotations.push({
        text: `<b>${asText(shorten(panel.name, 60))}</b>`, xref: "paper", yref: "paper", x: 0, y: top,
        xanchor: "left", yanchor: "bottom", showarrow: false,
      });
      const times = Array.from(unpack(panel.x), toAxis);
      const line = (key, name, style) => ({
        x: times, y: unpack(panel[key]), yaxis: `y${suffix}`, name, legendgroup: name, showlegend: !at, mode: "lines", ...style,
      });
      const edge = { line: { width: 0 }, hoverinfo: "skip" };
      // A reading between two gaps has no line to show it.
      const dots = times.length < 30 || unpack(panel.observed).some(Number.isNaN);
      return [
        line("low", "normal band", { ...edge, showlegend: false }),
        line("high", "normal band", { ...edge, fill: "tonexty", fillcolor: "rgba(224, 138, 0, 0.18)" }),
        line("expected", "expected", { line: { color: AMBER, width: 1.4 } }),
        line("observed", "observed", { line: { color: BLUE, width: 1.4 }, marker: { size: 3 }, mode: dots ? "lines+markers" : "lines" }),
      ];
    });
    return Plotly.react("panels", traces, layout, OPTIONS);
  }

  function svg(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function drawGraph(graph) {
    const picture = byId("graph");
    picture.replaceChildren();
    for (const id of ["tip", "tip-broken"]) {
      const size = { markerWidth: 10, markerHeight: 10, markerUnits: "userSpaceOnUse" };
      svg(svg(picture, "marker", { id, refX: 9, refY: 5, orient: "auto", ...size }), "path", { d: "M0 1L10 5L0 9z" });
    }
    const boxes = graph.nodes.map((node) => {
      const label = shorten(node.name, 36);
      return { ...node, label, halfWidth: 10 + 3.6 * label.length };
    });
    const spacing = 2 * Math.max(...boxes.map((box) => box.halfWidth)) + 40;
    for (const box of boxes) [box.x, box.y] = [box.x * spacing, box.y * 56];
    const rim = (box, [towardX, towardY]) => {
      const [dx, dy] = [towardX - box.x, towardY - box.y];
      const part = 1 / Math.max(Math.abs(dx) / (box.halfWidth + 2), Math.abs(dy) / 15);
      return `${box.x + dx * part} ${box.y + dy * part}`;
    };
    for (const link of graph.links) {
      const [from, to] = [boxes[link.source], boxes[link.target]];
      const [dx, dy] = [to.x - from.x, to.y - from.y];
      // A link that passes other boxes bows around them.
      const bow = Math.abs(dy) === 56 ? 0.05 : 0.18;
      const bend = [from.x + dx / 2 + dy * bow, from.y + dy / 2 - dx * bow];
      const path = from === to
        ? `M${from.x + from.halfWidth - 20} ${from.y - 13}c0 -28 44 10 22 14`
        : `M${rim(from, bend)}Q${bend.join(" ")} ${rim(to, bend)}`;
      const arrow = svg(picture, "path", {
        d: path, class: link.broken ? "link broken" : "link", "marker-end": `url(#tip${link.broken ? "-broken" : ""})`,
      });
      svg(arrow, "title", {}, `${from.name} → ${to.name}, lag ${link.lags.join(", ")}`);
    }
    for (const box of boxes) {
      const group = svg(picture, "g", { class: box.role, transform: `translate(${box.x} ${box.y})` });
      svg(group, "title", {}, box.name);
      svg(group, "rect", { x: -box.halfWidth, y: -13, width: 2 * box.halfWidth, height: 26, rx: 6 });
      svg(group, "text", {}, box.label);
    }
    const drawn = picture.getBBox();
    const [width, height] = [Math.max(drawn.width + 32, 1000), Math.max(drawn.height + 32, 200)];
    const corner = [drawn.x + (drawn.width - width) / 2, drawn.y + (drawn.height - height) / 2];
    picture.setAttribute("viewBox", [...corner, width, height].join(" "));
    byId("graph-extent").textContent =
      graph.total > boxes.length ? `The ${boxes.length} of ${graph.total} signals nearest to the event.` : "";
  }

  const buttons = [...document.querySelectorAll("#events button")];
  function choose(at) {
    chosen = at;
    buttons.forEach((button, other) => button.setAttribute("aria-pressed", other === at));
    byId("detail-title").textContent = `Incident ${at + 1}`;
    byId("detail-sentence").textContent = buttons[at].querySelector(".told").textContent;
    const particulars = buttons[at].nextElementSibling;
    byId("particulars").replaceChildren(...particulars.cloneNode(true).children);
    byId("detail-rows").textContent = particulars.dataset.rows;
    drawGraph(data.events[at].graph);
    return Promise.all([drawScore(), drawPanels(data.events[at])]);
  }

  const bySeverity = buttons.map((_, at) => at).sort((a, b) => data.events[b].severity - data.events[a].severity);
  function sort() {
    const order = byId("order").value === "severity" ? bySeverity : buttons.map((_, at) => at);
    byId("events").append(...order.map((at) => buttons[at].parentElement));
    byId("events").scrollTop = buttons[chosen].offsetTop - byId("events").clientHeight / 2;
  }

  async function start() {
    await show(whole);
    for (const id of ["score", "heat"]) {
      byId(id).on("plotly_relayout", (change) => {
        if (change["xaxis.autorange"]) show(whole);
        else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) show(byId(id).layout.xaxis.range.map(fromAxis));
      });
    }
    if (buttons.length) {
      buttons.forEach((button, at) => button.addEventListener("click", () => {
        choose(at).then(() => byId("detail").scrollIntoView({ behavior: "smooth", block: "nearest" }));
      }));
      byId("zoom").addEventListener("click", () => {
        show(data.events[chosen].around).then(() => byId("score").scrollIntoView({ behavior: "smooth", block: "center" }));
      });
      byId("score").on("plotly_click", ({ points }) => {
        const at = fromAxis(points[0].x);
        const distances = data.events.map((event) => Math.max(event.from - at, at - event.to));
        choose(distances.indexOf(Math.min(...distances)));
      });
      byId("order").addEventListener("change", sort);
      // A list too long to take in at once begins with the worst.
      if (buttons.length > 10) byId("order").value = "severity";
      await choose(bySeverity[0]);
      sort();
    }
    document.body.dataset.ready = "true";
  }
  start();
})();
