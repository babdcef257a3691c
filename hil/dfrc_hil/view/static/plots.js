// The six plots. Each function gives Plotly's traces and layout, or a sentence if it has nothing.
// Plotly reads markup in its labels, so they hold only this file's words and numbers: whatever a
// user or a radio has written goes through page.js, as text.

const NOTHING_SENT = "Nothing was sent in this round.";
const BLIND = "The radar did not look, or could not see.";
const PATTERN_SPAN_DB = 25;
const MAP_SPAN_DB = 24;
// Below this share of a channel's power, its strongest direction is one path among many.
const CLEAR_PATH = 0.5;
// Axes that only grow, so that the picture holds still.
let reach;

export function forgetRun() {
  reach = { range: 4, gain: 3 };
}

const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function userColour(user) {
  const colours = colour("users").split(/\s+/);
  return colours[user % colours.length];
}

function axis(title, more) {
  const grid = colour("grid");
  return { title: { text: title, standoff: 6 }, gridcolor: grid, zerolinecolor: grid, ...more };
}

function line(x, y, style, more) {
  return { x, y, mode: "lines", line: style, hoverinfo: "skip", ...more };
}

function crosses(more) {
  const outline = { width: 1, color: colour("panel") };
  const marker = { symbol: "x", size: 9, color: colour("text"), line: outline };
  return { mode: "markers", marker, name: "Echo", ...more };
}

const column = (rows, key) => (rows ?? []).map((row) => row[key]);

function pattern({ pattern, round }) {
  if (!pattern) return round.measured_sinr_db ? "This array has no angles." : NOTHING_SENT;
  const { angles_deg: angles, gain_db: gains } = pattern;
  reach.gain = Math.max(reach.gain, Math.ceil(Math.max(...gains)));
  const [low, high] = [reach.gain - PATTERN_SPAN_DB, reach.gain + 3];
  const tracks = round.tracks ?? [];
  const beams = pattern.beams_deg.map((angle, beam) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
    x0: angle - pattern.widths_deg[beam] / 2, x1: angle + pattern.widths_deg[beam] / 2,
    fillcolor: colour("radar"), opacity: 0.12,
  }));
  const traces = [
    line(angles, gains, { color: colour("text"), width: 1.8 }, {
      hoverinfo: "all", hovertemplate: "%{y:.1f} dB at %{x}°<extra></extra>",
    }),
    ...tracks.map(({ id, angle_deg: angle }) =>
      line([angle, angle], [low, high - 2], { color: colour("radar"), width: 1.5 }, {
        mode: "lines+text", text: ["", `T${Number(id)}`], textposition: "top center",
        textfont: { color: colour("radar") }, cliponaxis: false,
      })),
    ...pattern.users_deg.map((angle, user) => ({
      x: [angle], y: [low + 1 + 1.6 * (user % 4)], mode: "markers+text", text: [`U${user}`],
      textposition: "middle right", textfont: { color: userColour(user) }, cliponaxis: false,
      marker: {
        symbol: pattern.user_shares[user] < CLEAR_PATH ? "triangle-up-open" : "triangle-up",
        size: 11, color: userColour(user),
      },
      hovertemplate: `User ${user}: ${Math.round(100 * pattern.user_shares[user])}% of its ` +
        "channel's power comes from %{x}°<extra></extra>",
    })),
  ];
  return [traces, {
    // As seen from behind the array, so that left and right agree with the view from above.
    xaxis: axis("Angle", { range: [90, -90], dtick: 30, ticksuffix: "°" }),
    yaxis: axis("Gain (dB)", { range: [low, high] }),
    shapes: beams,
  }];
}

function map({ map, round }) {
  if (!map) return round.targets ? "This search takes one frame, and measures no speed." : BLIND;
  // A strong echo's sidelobes cover the map, so the colours span only its top. Noise stays cold.
  const peak = Math.max(...map.snr_db.map((row) => Math.max(...row)));
  const zmax = 2 * Math.ceil(Math.max(peak, map.threshold_db + 10) / 2);
  const zmin = zmax - MAP_SPAN_DB;
  const stops = [0, 0.4, 0.68, 0.86, 1];
  const ends = (values) => [values[0], values.at(-1)];
  const traces = [
    {
      type: "heatmap", x: map.speeds_mps, y: map.ranges_m, z: map.snr_db, zmin, zmax,
      zsmooth: "fast", colorscale: colour("heat").split(/\s+/).map((c, i) => [stops[i], c]),
      colorbar: { thickness: 8, outlinewidth: 0, xpad: 4, ypad: 0, ticksuffix: " dB" },
      hovertemplate: "%{z} dB at %{y:.1f} m, %{x:.2f} m/s<extra></extra>",
    },
    crosses({ x: column(round.targets, "speed_mps"), y: column(round.targets, "range_m") }),
  ];
  return [traces, {
    xaxis: axis("Speed away (m/s)", { range: ends(map.speeds_mps), showgrid: false }),
    yaxis: axis("Range (m)", { range: ends(map.ranges_m), showgrid: false }),
    margin: { l: 46, r: 60, t: 10, b: 38 },
  }];
}

function above({ round, trails, pattern }) {
  if (!round.targets && !round.tracks) return BLIND;
  const [targets, tracks] = [round.targets ?? [], round.tracks ?? []];
  // A target that has only a delay has no range; it is drawn as a bearing.
  const placed = targets.filter((target) => target.range_m != null);
  const ranges = tracks.length
    ? Object.values(trails).flatMap(([, trail]) => trail)
    : column(placed, "range_m");
  reach.range = Math.max(reach.range, 2 * Math.ceil(0.55 * Math.max(0, ...ranges)));
  const polar = (theta, r, more) =>
    ({ type: "scatterpolar", theta, r, hoverinfo: "skip", ...more });
  const peak = pattern && Math.max(...pattern.gain_db);
  const hover = { hoverinfo: "all", hovertemplate: "%{r:.2f} m at %{theta:.1f}<extra></extra>" };
  const traces = [
    pattern && polar(
      [0, ...pattern.angles_deg],
      [0, ...pattern.gain_db.map((gain) => reach.range * 10 ** ((gain - peak) / 10))],
      { mode: "none", fill: "toself", fillcolor: colour("faint"), opacity: 0.2 }),
    ...targets.filter((target) => target.range_m == null).map(({ angle_deg: angle }) =>
      polar([angle, angle], [0, reach.range],
        { mode: "lines", line: { color: colour("radar"), dash: "dot" } })),
    ...Object.values(trails).map(([angles, ranges]) =>
      polar(angles, ranges,
        { mode: "lines", line: { color: colour("radar"), width: 1.5 }, opacity: 0.6 })),
    polar(column(tracks, "angle_deg"), column(tracks, "range_m"), {
      mode: "markers+text", text: tracks.map(({ id }) => `T${Number(id)}`), name: "Track",
      textposition: "middle right", textfont: { color: colour("radar") },
      marker: { size: 13, color: colour("radar") }, ...hover,
    }),
    polar(column(placed, "angle_deg"), column(placed, "range_m"), crosses(hover)),
  ];
  const grid = { gridcolor: colour("grid"), linecolor: colour("grid"), ticks: "" };
  const ranged = placed.length === targets.length;
  return [traces.filter(Boolean), {
    polar: {
      bgcolor: "rgba(0,0,0,0)", sector: [0, 180],
      angularaxis: {
        ...grid, rotation: 90, tickvals: [-60, -30, 0, 30, 60],
        ticktext: ["−60°", "−30°", "0°", "30°", "60°"],
      },
      radialaxis: {
        ...grid, range: [0, reach.range], ticksuffix: " m", nticks: 5, showticklabels: ranged,
      },
    },
    margin: { l: 16, r: 16, t: 22, b: 22 }, dragmode: false,
  }];
}

// Measured and predicted SINR over `x`, one colour a user, and the targets.
function sinr(x, { measured_db: measured, predicted_db: predicted }, targets, xaxis, shape) {
  const traces = [
    ...predicted.map((y, user) =>
      line(x, y, { color: userColour(user), width: 3, shape }, { opacity: 0.22 })),
    ...measured.map((y, user) =>
      line(x, y, { color: userColour(user), width: 1.4, shape }, {
        // A line alone would not show a point between two gaps.
        mode: y.length <= 30 || y.includes(null) ? "lines+markers" : "lines", marker: { size: 4 },
        name: `User ${user}`, hoverinfo: "all", hovertemplate: "%{y:.2f} dB",
      })),
  ];
  const values = [measured, predicted].flat(2).filter((value) => value !== null);
  // In coarse steps, so that the axis seldom moves.
  const low = Math.min(Math.min(...targets) - 2, Math.min(...values));
  const high = Math.max(Math.max(...targets) + 2, Math.max(...values));
  const range = [2 * Math.floor(low / 2) - 0.3, 2 * Math.ceil(high / 2) + 0.3];
  const shapes = [...new Set(targets)].map((y) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
    line: { color: colour("faint"), width: 1, dash: "4px,4px" },
  }));
  return [traces, { xaxis, yaxis: axis("SINR (dB)", { range }), shapes, hovermode: "x unified" }];
}

function time({ history, target_db: targets }) {
  const { rounds } = history;
  const range = [rounds[0] - 0.5, Math.max(rounds.at(-1), 10) + 0.5];
  return sinr(rounds, history, targets, axis("Round", { range, tickformat: "d" }), "linear");
}

function band({ band, target_db: targets, run }) {
  if (!band.measured_db) return NOTHING_SENT;
  const xaxis = axis("From the carrier (MHz)");
  if (band.offsets_mhz.length > 1) return sinr(band.offsets_mhz, band, targets, xaxis, "hvh");
  // A single carrier has one figure, for a band as wide as its symbol rate.
  const edge = run.radio.rate_hz / 4e6;
  const twice = (users) => users.map(([value]) => [value, value]);
  const flat = { measured_db: twice(band.measured_db), predicted_db: twice(band.predicted_db) };
  return sinr([-edge, edge], flat, targets, xaxis, "linear");
}

function constellations({ constellations: users }, { clientWidth: width, clientHeight: height }) {
  if (!users) return NOTHING_SENT;
  // The grid whose squares come out largest.
  const side = (columns) => Math.min(width / columns, height / Math.ceil(users.length / columns));
  const columns = users.map((_, i) => i + 1).reduce((a, b) => (side(b) > side(a) ? b : a));
  const rows = Math.ceil(users.length / columns);
  const layout = {
    grid: { rows, columns, pattern: "independent", xgap: 0.04, ygap: 0.04 },
    margin: { l: 2, r: 2, t: 6, b: 4 }, annotations: [],
  };
  const square = axis("", {
    range: [-1.6, 1.6], constrain: "domain", showgrid: false, showticklabels: false,
    showline: true, mirror: true, linecolor: colour("grid"),
  });
  const traces = users.map(([x, y], user) => {
    const n = user ? user + 1 : "";
    layout[`xaxis${n}`] = structuredClone(square);
    layout[`yaxis${n}`] = { ...structuredClone(square), scaleanchor: `x${n}` };
    layout.annotations.push({
      text: `U${user}`, xref: `x${n} domain`, yref: `y${n} domain`, x: 0, y: 1,
      showarrow: false, font: { color: userColour(user) },
    });
    const marker = { size: 2.5, color: userColour(user) };
    return { x, y, xaxis: `x${n}`, yaxis: `y${n}`, mode: "markers", marker, hoverinfo: "skip" };
  });
  return [traces, layout];
}

const PLOTS = { pattern, map, above, time, band, constellations };

// The axes that the user has zoomed stay as rounds come in, until a double click.
function keepZoom(element, redraw) {
  element.zoom = {};
  element.on("plotly_relayout", (changed) => {
    for (const [key, low] of Object.entries(changed)) {
      const name = key.match(/^(\w+)\.range\[0\]$/)?.[1];
      if (name) element.zoom[name] = [low, changed[`${name}.range[1]`]];
    }
  });
  element.on("plotly_doubleclick", () => {
    element.zoom = {};
    redraw();
  });
}

export function drawPlots(state, redraw) {
  for (const [name, plot] of Object.entries(PLOTS)) {
    const element = document.getElementById(name);
    const figure = state.round ? plot(state, element) : "No round yet.";
    if (typeof figure === "string") {
      Plotly.purge(element);
      element.dataset.empty = figure;
      continue;
    }
    const [traces, layout] = figure;
    const isNew = !element.data;
    for (const [key, range] of Object.entries(isNew ? {} : element.zoom)) {
      if (layout[key]) layout[key].range = [...range];
    }
    delete element.dataset.empty;
    Plotly.react(element, traces, {
      width: element.clientWidth, height: element.clientHeight,
      margin: { l: 46, r: 16, t: 10, b: 38 }, showlegend: false,
      paper_bgcolor: colour("panel"), plot_bgcolor: colour("panel"),
      font: { family: "system-ui, sans-serif", size: 11, color: colour("faint") },
      ...layout,
    }, { displayModeBar: false, showTips: false, doubleClick: false });
    if (isNew) keepZoom(element, redraw);
  }
}
