// The vehicles, seen from the leader. Between two frames they move along the recorded gaps.

const SECONDS_A_PICTURE = 0.08;
const LONGEST_GLIDE = 1.5;
const VEHICLE_METRES = 4;
let shown = null;
let lastFrameAt = 0;
let timer = null;
let redraw = () => {};
const resizing = new ResizeObserver(() => redraw());

export function showRoad(canvas, road, time) {
  canvas.hidden = !road;
  clearInterval(timer);
  if (!road?.times.length) return;
  const began = performance.now() / 1000;
  const glide = began - lastFrameAt;
  const from = shown !== null && shown < time && glide < LONGEST_GLIDE ? shown : time;
  const lengths = road.gaps.map((gaps) => backs(gaps).at(-1)).filter(Number.isFinite);
  const metres = roundedUp(Math.max(...lengths, 10) * 1.1);
  lastFrameAt = began;

  function step() {
    const share = from < time ? Math.min((performance.now() / 1000 - began) / glide, 1) : 1;
    shown = from + (time - from) * share;
    if (share === 1) clearInterval(timer);
    const row = road.times.findLastIndex((at, index) => at <= shown && !road.gaps[index].includes(null));
    if (row >= 0 && canvas.clientWidth) draw(canvas, road.gaps[row], metres);
  }
  redraw = step;
  resizing.observe(canvas);
  timer = setInterval(step, SECONDS_A_PICTURE * 1000);
  step();
}

// Metres from the leader's front to each vehicle's back.
function backs(gaps) {
  const found = [VEHICLE_METRES];
  for (const gap of gaps) found.push(found.at(-1) + (gap ?? NaN) + VEHICLE_METRES);
  return found;
}

// In coarse steps, so that the scale seldom changes.
function roundedUp(metres) {
  return 1.25 ** Math.ceil(Math.log(metres) / Math.log(1.25));
}

function draw(canvas, gaps, metres) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = "#eceff1";
  pen.fillRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";

  const scale = (width - 24) / metres;
  const length = VEHICLE_METRES * scale;
  const breadth = Math.min(Math.max(0.45 * length, 6), 34);
  const middle = 0.58 * height;
  if (length < 1) {
    pen.fillStyle = "#555";
    pen.fillText("The vehicles are too far apart to draw.", 8, 16);
    return;
  }
  backs(gaps).forEach((back, vehicle) => {
    const left = width - 12 - back * scale;
    const ahead = gaps[vehicle - 1];
    const crashed = ahead <= 0 || gaps[vehicle] <= 0;
    pen.fillStyle = crashed ? "#d55e00" : vehicle ? "#0072b2" : "#222";
    pen.beginPath();
    pen.roundRect(left, middle - breadth / 2, length, breadth, [3, breadth / 2.5, breadth / 2.5, 3]);
    pen.fill();
    const label = vehicle ? `${ahead.toFixed(1)} m` : "";
    if (vehicle && (ahead + VEHICLE_METRES) * scale > pen.measureText(label).width + 4) {
      pen.fillStyle = "#222";
      pen.textAlign = "center";
      pen.fillText(label, left + length + (ahead * scale) / 2, middle + breadth / 2 + 14);
    }
  });
  pen.fillStyle = "#555";
  pen.textAlign = "right";
  pen.fillText("seen from the leader →", width - 8, 16);
}
