// Fetch the loop's state, and show it. All text reaches the page through textContent.

import { drawPlots, forgetRun, userColour } from "./plots.js";

const FETCH_EVERY_MS = 250;
const RETRY_MS = 1000;
// The browser may share the loop's machine, so it rests this many times as long as it drew.
const REST = 3;

let state = { warnings: [] };
let connected = true;
let lastRoundAt = performance.now();
let pressed = false;
let drawTimer = null;
let restUntil = 0;

const element = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function fixed(value, digits, unit = "") {
  if (value == null) return "–";
  return value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−") + unit;
}

// A cell is its text, or {text, kind, colour}.
function fillTable(id, titles, rows, empty) {
  const row = (tag, cells) => {
    const line = document.createElement("tr");
    for (const given of cells) {
      const { text, kind = "", colour = "" } = typeof given === "object" ? given : { text: given };
      const cell = line.appendChild(document.createElement(tag));
      Object.assign(cell, { textContent: text, className: kind });
      cell.style.color = colour;
    }
    return line;
  };
  const body = rows.length ? rows : [[{ text: empty, kind: "faint" }]];
  const lines = [row("th", titles), ...body.map((cells) => row("td", cells))];
  // Rows that have not changed stay, so that their text can be selected.
  const table = element(id);
  lines.forEach((line, index) => {
    const old = table.children[index];
    if (!old) table.append(line);
    else if (!old.isEqualNode(line)) old.replaceWith(line);
  });
  while (table.children.length > lines.length) table.lastChild.remove();
}

function status() {
  const { ended, round } = state;
  if (ended) return ended.stopped ? [`Stopped: ${ended.stopped}`, "bad"] : ["Finished", "faint"];
  if (!connected) return ["No connection", "bad"];
  if (!round) return ["Starting", "faint"];
  const silence = (performance.now() - lastRoundAt) / 1000;
  if (silence > 3 + 3 * state.round_s) return [`No round for ${Math.round(silence)} s`, "warn"];
  const count = round.warnings.length;
  return count ? [`Live, ${counted(count, "warning")}`, "warn"] : ["Live", "good"];
}

function showStatus() {
  const [text, kind] = status();
  if (element("status").textContent !== text) {
    Object.assign(element("status"), { textContent: text, className: kind });
    document.title = `dfrc: ${text}`;
  }
}

function showFacts({ round, run, round_s: seconds, waveform, antennas, map, band }) {
  const put = (id, ...parts) => {
    element(id).textContent = parts.filter(Boolean).join(" · ");
  };
  if (!round) {
    for (const id of ["progress", "radio", "pattern-note", "map-note", "band-note"]) put(id);
    return;
  }
  const { radio } = run;
  put("progress", `Round ${round.round}`,
    round.status + (round.precoder === "kept" ? ", last good precoder kept" : ""),
    round.solve_ms != null && `solved in ${fixed(round.solve_ms, 2)} ms`,
    seconds && `${fixed(1 / seconds, 1)} rounds/s`,
    ...["underflow", "overflow"].map((noun) => run[`${noun}s`] && counted(run[`${noun}s`], noun)));
  put("radio", radio.uri, radio.board, counted(antennas, "antenna"), waveform,
    `${radio.freq_hz / 1e6} MHz`, `${radio.rate_hz / 1e6} MS/s`);
  put("pattern-note", round.calibrated
    ? "beams asked for (shaded), users (▲), tracks"
    : "uncalibrated: not as radiated");
  element("pattern-note").className = round.calibrated ? "" : "warn";
  put("map-note", map && `SNR and echoes (×); threshold ${fixed(map.threshold_db, 1)} dB`);
  const blocks = band.offsets_mhz.length;
  put("band-note", blocks > 1 ? counted(blocks, "resource block") : "one carrier",
    round.faded_blocks && `${round.faded_blocks} faded`);
}

function showUsers({ round, target_db: targets = [] }) {
  const rows = targets.map((target, user) => {
    const [measured, intact] = [round.measured_sinr_db?.[user], round.payload_intact?.[user]];
    return [
      { text: `U${user}`, colour: userColour(user) },
      // Measurements scatter by a few tenths of a dB.
      { text: fixed(measured, 1, " dB"), kind: measured < target - 1 ? "bad" : "" },
      fixed(round.predicted_sinr_db?.[user], 1, " dB"),
      fixed(round.evm_percent?.[user], 0, "%"),
      fixed(round.goodput_mbps?.[user], 2),
      intact == null ? "–" : { text: intact ? "intact" : "lost", kind: intact ? "good" : "bad" },
    ];
  });
  fillTable("users", ["Users", "SINR", "predicted", "EVM", "Mbit/s", "payload"], rows, "None yet");
}

function showTargets({ round }) {
  const place = (target) => [
    fixed(target.angle_deg, 1, "°"),
    fixed(target.range_m, 2, " m"),
    fixed(target.speed_mps, 2, " m/s"),
  ];
  const titles = ["angle", "range", "speed"];
  if (round?.tracks?.length) {
    const rows = round.tracks.map((track) =>
      [{ text: `T${track.id}`, colour: "var(--radar)" }, ...place(track)]);
    fillTable("targets", ["Tracks", ...titles], rows);
  } else if (round?.targets?.some((target) => target.range_m == null)) {
    const rows = round.targets.map((target) =>
      ["×", place(target)[0], fixed(target.delay_samples, 2), fixed(target.level_db, 1, " dB")]);
    fillTable("targets", ["Echoes", "angle", "delay (samples)", "level"], rows);
  } else {
    const rows = (round?.targets ?? []).map((target) =>
      ["×", ...place(target), fixed(target.snr_db, 1, " dB")]);
    const empty = round?.targets ? "None found" : "None sought";
    fillTable("targets", ["Echoes", ...titles, "SNR"], rows, empty);
  }
}

function showWarnings({ warnings, round }) {
  const rows = warnings.map((warning) => [
    { text: warning.text, kind: warning.round >= (round?.round ?? 0) ? "warn" : "" },
    { text: warning.rounds, kind: "faint" },
    { text: warning.round, kind: "faint" },
  ]);
  fillTable("warnings", ["Warnings", "rounds", "last"], rows, "None");
}

function draw() {
  drawTimer = null;
  // Drawing would break off a drag.
  if (document.hidden || pressed) return;
  const start = performance.now();
  for (const show of [showFacts, showUsers, showTargets, showWarnings]) show(state);
  drawPlots(state, drawSoon);
  restUntil = performance.now() + REST * (performance.now() - start);
}

function drawSoon() {
  drawTimer ??= setTimeout(draw, state.ended ? 0 : restUntil - performance.now());
}

function take(next) {
  if (state.ended && next.run_id === state.run_id) return;
  if (next.run_id !== state.run_id) forgetRun();
  if (next.run_id !== state.run_id || next.round?.round !== state.round?.round) {
    lastRoundAt = performance.now();
  }
  state = next;
  drawSoon();
}

// The last round stays when the run ends, until another run serves at the same address.
async function follow() {
  for (;;) {
    try {
      const answer = await fetch(`state?after=${state.version ?? ""}`,
        { signal: AbortSignal.timeout(15000) });
      if (answer.status === 200) take(await answer.json());
      connected = answer.ok;
    } catch {
      connected = false;
    }
    showStatus();
    await sleep(connected ? FETCH_EVERY_MS : RETRY_MS);
  }
}

async function awaitEnd() {
  for (;;) {
    try {
      take(await (await fetch("end")).json());
      showStatus();
    } catch {
      // `follow` reports a server that is gone.
    }
    await sleep(RETRY_MS);
  }
}

for (const name of ["pointerdown", "pointermove", "pointerup", "pointercancel"]) {
  addEventListener(name, ({ buttons }) => {
    if (pressed && !buttons) drawSoon();
    pressed = buttons > 0;
  }, { capture: true });
}
addEventListener("resize", drawSoon);
document.addEventListener("visibilitychange", drawSoon);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawSoon);
awaitEnd();
follow();
