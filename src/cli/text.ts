// Text for a terminal: safe, measured in columns, and in colour where that is wanted.
import { printable } from '../../loops/internal.js';
import type { ErrorInfo } from '../control/api.js';
import { UNITS } from '../control/spans.js';

const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
export type Colour = keyof typeof COLOURS;
export type Paint = (colour: Colour | undefined, text: string) => string;

/** Whether stdout is a terminal that obeys escapes. */
export const hasScreen = process.stdout.isTTY === true && process.env.TERM !== 'dumb';

/** Whether stdout is a terminal with room for a table's schedules. */
export const isWideTerminal = (): boolean => hasScreen && process.stdout.columns >= 100;

export const paint: Paint =
  hasScreen && !process.env.NO_COLOR
    ? (colour, text) => (colour ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text)
    : (_, text) => text;

/** Joins the lines of a text into one, and spells out its control characters. */
export const oneLine = (text: string): string =>
  printable(text.trim().replace(/\s+/g, (space) => (/[\r\n]/.test(space) ? ' ' : space)));

/** As `printable`, but lines and tabs stay. */
export const safeLines = (text: string): string =>
  text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable);

/** One line of JSON. Control characters occur only inside its strings, so escaping them leaves the value the same. */
export const jsonLine = (value: unknown): string => `${printable(JSON.stringify(value))}\n`;

export const showError = ({ name, message }: ErrorInfo): string =>
  oneLine(message ? `${name}: ${message}` : name);

/** A span in its largest unit, such as `250ms`, `1.5s` or `12m`. */
export function showSpan(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => Math.round(ms) >= size) ?? ['ms', 1];
  const amount = ms / size;
  return `${amount < 10 ? Math.round(amount * 10) / 10 : Math.round(amount)}${unit}`;
}

/** The span between two ISO times. A loop that ticks often would flicker through every number of milliseconds. */
export function showDistance(from: string, to: string): string {
  const ms = Math.abs(Date.parse(to) - Date.parse(from));
  return ms < 1000 ? '<1s' : showSpan(Math.round(ms / 1000) * 1000);
}

const WIDE =
  /^(?:\p{Emoji_Presentation}|.\ufe0f|[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\u{20000}-\u{3fffd}])/u;
/** Latin letters and the table's own drawing: one column each. */
const NARROW = /^[ -\u02ff\u2026\u2500-\u259f]*$/;
let segmenter: Intl.Segmenter | undefined;

function glyphsOf(text: string): string[] {
  return Array.from((segmenter ??= new Intl.Segmenter()).segment(text), ({ segment }) => segment);
}

/** How many columns a terminal gives the text. */
export function widthOf(text: string): number {
  if (NARROW.test(text)) return text.length;
  return glyphsOf(text).reduce((width, glyph) => width + (WIDE.test(glyph) ? 2 : 1), 0);
}

/** The text, or as much of it as fits with an ellipsis. */
export function clip(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let kept = '';
  for (const glyph of glyphsOf(text)) {
    if ((width -= widthOf(glyph)) < 1) break;
    kept += glyph;
  }
  return `${kept}…`;
}
