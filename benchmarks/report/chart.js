// Bars grow from 1× on a logarithmic axis, so half as good is as long as twice as good.
import { BASELINE, SUBJECT } from '../peers/index.js';
import { formatRatio } from './statistics.js';

const WIDTH = 900;
const MARGIN = 20;
const LABEL_RIGHT = 375;
const FIGURE_RIGHT = 435;
const AXIS_LEFT = 455;
const AXIS_RIGHT = 870;
const TOP = 100;
const ROW_HEIGHT = 23;
const BAR_HEIGHT = 14;
const TEXT_DROP = 4.5;
const MAX_TICKS = 8;
const COLORS = {
  win: '#0969da',
  loss: '#d4570a',
  text: '#1f2328',
  faint: '#59636e',
  grid: '#d8dee4',
};

const round = (value) => Math.round(value * 10) / 10;

function text(x, y, content, attributes = '') {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${round(x)}" y="${round(y + TEXT_DROP)}" ${attributes}>${escaped}</text>`;
}

function box(x, middle, width, height, fill) {
  const place = `x="${round(x)}" y="${round(middle - height / 2)}"`;
  return `<rect ${place} width="${round(width)}" height="${height}" fill="${fill}"/>`;
}

/** A row as "how many times better". */
function toBar({ title, ratio, lowerIsBetter }) {
  return { title, gain: lowerIsBetter ? 1 / ratio : ratio };
}

function createAxis(bars) {
  const powers = bars.map(({ gain }) => Math.log2(gain));
  const low = Math.min(-1, ...powers);
  const high = Math.max(1, ...powers);
  const unit = (AXIS_RIGHT - AXIS_LEFT) / (high - low);
  const step = Math.ceil((high - low) / MAX_TICKS);
  const ticks = [];
  for (let power = Math.ceil(low / step) * step; power <= high; power += step)
    ticks.push(2 ** power);
  return { ticks, x: (gain) => AXIS_LEFT + (Math.log2(gain) - low) * unit };
}

function drawTick(tick, axis, bottom) {
  const color = tick === 1 ? COLORS.faint : COLORS.grid;
  const label = tick < 1 ? `1/${1 / tick}` : `${tick}×`;
  return [
    box(axis.x(tick) - 0.5, (TOP + bottom) / 2, 1, bottom - TOP, color),
    text(axis.x(tick), TOP - 12, label, `text-anchor="middle" fill="${COLORS.faint}"`),
  ];
}

function drawBar({ title, gain }, index, axis) {
  const y = TOP + (index + 0.5) * ROW_HEIGHT;
  const color = gain >= 1 ? COLORS.win : COLORS.loss;
  const [origin, tip] = [1, gain].map(axis.x);
  return [
    text(LABEL_RIGHT, y, title, 'text-anchor="end"'),
    text(
      FIGURE_RIGHT,
      y,
      gain < 0.1 ? `1/${Math.round(1 / gain)}` : formatRatio(gain),
      `text-anchor="end" fill="${color}" font-weight="bold"`,
    ),
    box(Math.min(origin, tip), y, Math.abs(tip - origin), BAR_HEIGHT, color),
  ];
}

function drawHeading() {
  const y = 56;
  return [
    text(MARGIN, 26, `${SUBJECT} beside ${BASELINE}`, 'font-size="17" font-weight="bold"'),
    text(MARGIN, y, 'Times faster, or smaller. Medians, on a log scale.', `fill="${COLORS.faint}"`),
    box(450, y, BAR_HEIGHT, BAR_HEIGHT, COLORS.loss),
    text(470, y, `${BASELINE} is ahead`),
    box(605, y, BAR_HEIGHT, BAR_HEIGHT, COLORS.win),
    text(625, y, `${SUBJECT} is ahead`),
  ];
}

/** The chart brings its own background, so that it reads the same on a light or a dark page. */
export function drawChart(rows) {
  const bars = rows.filter(({ ratio, charted = true }) => charted && ratio > 0).map(toBar);
  const axis = createAxis(bars);
  const bottom = TOP + bars.length * ROW_HEIGHT;
  const height = bottom + MARGIN;
  const size = `width="${WIDTH}" height="${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${height}" role="img"`,
    `  font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${COLORS.text}">`,
    `<title>How many times better ${SUBJECT} is than ${BASELINE}, by workload</title>`,
    `<rect ${size} rx="8" fill="#fff"/>`,
    ...drawHeading(),
    ...axis.ticks.flatMap((tick) => drawTick(tick, axis, bottom)),
    ...bars.flatMap((bar, index) => drawBar(bar, index, axis)),
    '</svg>\n',
  ].join('\n');
}
