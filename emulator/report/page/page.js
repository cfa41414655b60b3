// Puts the harness's JSON in place. Every figure and label comes from Python, and text goes in as text.
"use strict";

document.addEventListener("DOMContentLoaded", () => {
  const $ = (id) => document.getElementById(id);
  const STATUS = {
    starting: "Starting the nodes…",
    running: "Running",
    finished: "The run has ended",
    interrupted: "The run has ended: it was stopped",
    failed: "The run has ended: it failed",
    lost: "Connection lost; these figures are old. Retrying…",
  };
  const HEALTH = { degraded: ", without some APs", outage: ", but no AP reaches the CPU" };
  const drawn = new Map();
  const charts = new Map();
  let ended = false;
  let figures = {};
  let drawing = false;
  let chartsDueMs = 0;
  let wake = () => {};
  let showCluster = () => {};

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function parent(tag, children, className = "") {
    const container = element(tag, "", className);
    container.append(...children);
    return container;
  }

  // Tell whether a part of the page must be drawn again, and remember its new value.
  function changed(key, value) {
    const text = JSON.stringify(value);
    return drawn.get(key) !== text && drawn.set(key, text);
  }

  function setStatus(status, health = "") {
    document.body.className = [status, health, $("stored") ? "stored" : ""].join(" ");
    const text = STATUS[status] + ((status === "running" && HEALTH[health]) || "");
    if (changed("status", text)) $("status").textContent = text;
    $("controls").disabled = status !== "running";
  }

  // Give a chart its section: in the grid if it names an area there, and otherwise in the rows below.
  function addPanel(id, { area, per_ue, draggable }) {
    const chart = Object.assign(element("div", "", "chart"), { id, role: "img" });
    const section = parent("section", [element("h2", ""), chart], draggable ? "map" : "");
    if (area) {
      section.style.gridArea = area;
      document.querySelector("main").insertBefore(section, document.querySelector(".controls"));
    } else {
      $("more").append(section);
    }
    if (per_ue && $("ue").hidden) {
      $("ue").hidden = false;
      chart.before($("ue"));
    }
    if (draggable && !$("stored")) allowDragging(chart);
    charts.set(id, chart);
  }

  function tableSection({ title, cells: [headings, ...rows], note }) {
    const line = (tag, cells) => parent("tr", cells.map((cell) => element(tag, cell)));
    const table = parent("table", [line("th", headings), ...rows.map((row) => line("td", row))]);
    return parent("section", [element("h2", title), table, element("p", note)]);
  }

  function draw(id, { title, data, layout }) {
    const chart = charts.get(id);
    chart.parentElement.querySelector("h2").textContent = title;
    chart.setAttribute("aria-label", title);
    if (!changed(`chart ${id}`, [data, layout])) return;
    const first = !chart.data;
    const { fontSize, fontFamily } = getComputedStyle(chart);
    const font = { size: 0.85 * parseFloat(fontSize), family: fontFamily, color: "#1a1a1a" };
    Plotly.react(chart, data, { ...layout, font }, { displayModeBar: false });
    if (first) {
      chart.on("plotly_click", ({ points }) => choose(points[0].customdata));
      new ResizeObserver(() => Plotly.Plots.resize(chart)).observe(chart);
    }
  }

  function choose(name) {
    showCluster(name);
    for (const select of [$("ue"), $("mover"), $("node"), $("link")]) {
      if ([...select.options].some((option) => option.value === name)) {
        select.value = name;
        select.dispatchEvent(new Event("change"));
      }
    }
  }

  function show(state) {
    if (ended) return;
    ended = !["starting", "running"].includes(state.status);
    setStatus(state.status, state.health);
    if (!state.charts) return;
    $("heading").textContent = state.heading;
    $("problems").replaceChildren(...state.problems.map((text) => element("li", text)));
    if (changed("notes", state.notes)) {
      $("understood").hidden = false;
      $("understood").classList.toggle("brief", state.notes.length === 1);
      $("understood").firstChild.textContent = state.notes[0];
      $("understood").lastChild.replaceChildren(...state.notes.slice(1).map((text) => element("li", text)));
    }
    $("tiles").replaceChildren(...state.tiles.map(({ id, value, label, alarm }) =>
      parent("div", [element("dt", label), Object.assign(element("dd", value), { id })], alarm ? "alarm" : "")));
    for (const [id, names] of Object.entries(state.choices)) {
      if (!changed(id, names)) continue;
      const chosen = $(id).value;
      $(id).replaceChildren(...names.map((name) => element("option", name)));
      if (names.includes(chosen)) $(id).value = chosen;
    }
    if (changed("tables", state.tables)) $("tables").replaceChildren(...state.tables.map(tableSection));
    if (changed("events", state.events)) {
      $("event-headings").replaceChildren(...state.event_headings.map((text) => element("th", text)));
      const rows = state.events.length ? state.events : [["", "", "", "", "Nothing has gone wrong."]];
      $("events").replaceChildren(...rows.map((row) => parent("tr", row.map((cell) => element("td", cell)), row[2])));
    }
    $("faults").textContent = state.faults.length ? `${ended ? "On at the end" : "On now"}: ${state.faults.join("; ")}` : "";
    $("token-row").hidden = !state.needs_token || (location.hash.includes("token=") && !$("answer").className);
    $("move-row").hidden = !state.choices.mover.length;
    $("ue").disabled = ended && !state.charts_by_ue;
    // All panels take their room first, so that each chart is drawn at its final size.
    for (const [id, { panel }] of Object.entries(state.charts)) {
      if (!charts.has(id)) addPanel(id, panel);
    }
    for (const [id, chart] of charts) chart.parentElement.hidden = !(id in state.charts);
    figures = state.charts;
    if (ended) {
      for (const [id, figure] of Object.entries(figures)) draw(id, figure);
      return;
    }
    // The text and the floor plan follow every state. The other charts follow soon after an event.
    draw("floor-plan", figures["floor-plan"]);
    if (changed("latest event", state.events[0] ?? "")) chartsDueMs = Math.min(chartsDueMs, performance.now() + 2500);
    if (!drawing && performance.now() >= chartsDueMs) drawCharts();
  }

  // Draw the charts one at a time, so that a new state need not wait for them all.
  async function drawCharts() {
    drawing = true;
    let spentMs = 0;
    for (const id of charts.keys()) {
      await new Promise((resolve) => setTimeout(resolve));
      const began = performance.now();
      if (id in figures) draw(id, figures[id]);
      spentMs += performance.now() - began;
    }
    // Drawing takes at most a twelfth of the time, since the stripe may share these cores. The first is slow once.
    chartsDueMs = performance.now() + (chartsDueMs ? Math.min(8000, 11 * spentMs) : 0);
    drawing = false;
  }

  async function load(extra, timeoutMs) {
    const query = new URLSearchParams({ ue: $("ue").value, link: $("link").value, ...extra });
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(timeoutMs) });
    if (!response.ok) throw new Error(response.statusText);
    return response.status === 204 ? null : response.json();
  }

  async function poll() {
    while (!ended) {
      if (!document.hidden) {
        const state = await load({}, 8000).catch(() => null);
        if (state) show(state);
        else if (!ended) setStatus("lost");
      }
      await new Promise((resolve) => setTimeout((wake = resolve), 1000));
    }
  }

  async function awaitEnd() {
    while (!ended) {
      try {
        const state = await load({ until: "end" }, 40000);
        if (state) show(state);
      } catch {
        wake();
        await new Promise((resolve) => setTimeout(resolve, 2000));
      }
    }
  }

  async function control(command) {
    let answer = { done: false, text: "The harness did not answer." };
    try {
      const response = await fetch("control", {
        method: "POST",
        headers: { "Content-Type": "application/json", "X-Token": $("token").value.trim() },
        body: JSON.stringify(command),
        signal: AbortSignal.timeout(40000),
      });
      answer = response.ok ? await response.json() : { done: false, text: await response.text() };
    } catch {}
    Object.assign($("answer"), { textContent: answer.text, className: answer.done ? "" : "refused" });
    wake();
  }

  // The floor plan's UE under the pointer, if it may be moved, and the pointer's place in metres.
  function pointedAt(plan, { clientX, clientY }) {
    const ues = plan.data?.find((trace) => trace.name === "UE");
    if (!ues || $("controls").disabled || $("move-row").hidden) return {};
    const box = plan.querySelector(".nsewdrag").getBoundingClientRect();
    const [[left, right], [bottom, top]] = [plan.layout.xaxis.range, plan.layout.yaxis.range];
    const [xMetres, yMetres] = [(right - left) / box.width, (top - bottom) / box.height];
    const x = left + (clientX - box.left) * xMetres;
    const y = top - (clientY - box.top) * yMetres;
    const pixels = ues.x.map((_, k) => Math.hypot((ues.x[k] - x) / xMetres, (ues.y[k] - y) / yMetres));
    const nearest = Math.min(...pixels);
    const digits = Math.min(6, Math.max(0, Math.ceil(-Math.log10(Math.min(xMetres, yMetres)))));
    return {
      ue: nearest < 10 ? ues.customdata[pixels.indexOf(nearest)] : undefined,
      place: left <= x && x <= right && bottom <= y && y <= top ? `${x.toFixed(digits)}, ${y.toFixed(digits)}` : undefined,
    };
  }

  function allowDragging(plan) {
    let held = null;
    const release = () => {
      held = null;
      $("dragged").hidden = true;
    };
    plan.onpointerdown = (event) => {
      const { ue } = pointedAt(plan, event);
      if (!ue || event.button) return;
      event.preventDefault(); // or Plotly would begin to zoom
      plan.setPointerCapture(event.pointerId);
      held = { ue, x: event.clientX, y: event.clientY };
      choose(ue);
    };
    plan.onpointermove = (event) => {
      const { ue, place } = pointedAt(plan, event);
      plan.classList.toggle("grab", Boolean(ue || held));
      if (!held) return;
      held.far ||= Math.hypot(event.clientX - held.x, event.clientY - held.y) > 4;
      Object.assign($("dragged"), { hidden: !(held.far && place), textContent: `▲ ${held.ue}: ${place} m` });
      Object.assign($("dragged").style, { left: `${event.clientX}px`, top: `${event.clientY}px` });
    };
    plan.onpointerup = (event) => {
      const { place } = pointedAt(plan, event);
      if (held?.far && place) control({ move: `${held.ue}, ${place}` });
      release();
    };
    plan.onpointercancel = release;
    plan.addEventListener("touchstart", (event) => held && (event.preventDefault(), event.stopPropagation()), { capture: true, passive: false });
  }

  if ($("stored")) {
    const state = JSON.parse($("stored").textContent);
    show(state);
    showCluster = (ue) => {
      const [plan, traces] = [state.charts["floor-plan"], state.cluster_by_ue[ue]];
      if (traces) draw("floor-plan", { ...plan, data: [...traces, ...plan.data.slice(traces.length)] });
    };
    $("ue").onchange = () => {
      showCluster($("ue").value);
      for (const [id, figure] of Object.entries(state.charts_by_ue[$("ue").value])) draw(id, figure);
    };
    return;
  }
  const readToken = () => ($("token").value = new URLSearchParams(location.hash.slice(1)).get("token") ?? "");
  readToken();
  window.onhashchange = readToken;
  $("kill").onclick = () => control({ inject: `kill:${$("node").value}` });
  $("freeze").onclick = () => control({ inject: `freeze:${$("node").value}` });
  $("restart").onclick = () => control({ heal: $("node").value });
  $("heal").onclick = () => control({ heal: $("link").value });
  $("impair").onclick = () =>
    control({ inject: [`${$("kind").value}:${$("link").value}`, $("values").value].filter(Boolean).join(",") });
  $("move").onclick = () => control({ move: `${$("mover").value}, ${$("place").value}` });
  $("kind").onchange = () => {
    $("values").value = $("kind").selectedOptions[0].dataset.values;
    $("values").disabled = !$("values").value;
  };
  $("ue").onchange = $("link").onchange = document.onvisibilitychange = () => {
    chartsDueMs = 0;
    wake();
  };
  poll();
  awaitEnd();
});
