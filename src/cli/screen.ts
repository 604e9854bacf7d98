import { stdout } from 'node:process';

/** ENTER switches to the alternate screen, hides the cursor and turns wrapping off. LEAVE undoes that. */
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';

/** Draws on the whole terminal, and restores it on `close()`, on any exit and during a Ctrl-Z. */
export class Screen {
  readonly #render: (columns: number, rows: number) => string[];
  #shown = '';
  readonly #listeners: readonly [NodeJS.EventEmitter, string, () => void][] = [
    [stdout, 'resize', () => this.#redraw()],
    [process, 'exit', () => this.close()],
    [process, 'SIGTSTP', () => this.#suspend()],
  ];

  constructor(render: (columns: number, rows: number) => string[]) {
    this.#render = render;
    for (const [emitter, event, listener] of this.#listeners) emitter.on(event, listener);
    stdout.write(ENTER);
  }

  draw(): void {
    if (stdout.writableNeedDrain) return;
    // A terminal that was never given a size reports 0.
    const lines = this.#render(stdout.columns || 80, stdout.rows || 24);
    // Each line is written over the last frame's, since clearing the screen first would flicker.
    const frame = `\x1b[H${lines.map((line) => `\x1b[K${line}`).join('\n')}`;
    if (frame !== this.#shown) stdout.write(frame + (lines.length < (stdout.rows || 24) ? '\n\x1b[J' : ''));
    this.#shown = frame;
  }

  close(): void {
    for (const [emitter, event, listener] of this.#listeners) emitter.off(event, listener);
    stdout.write(LEAVE);
  }

  #suspend(): void {
    stdout.write(LEAVE);
    // This call returns when the process is continued. A SIGCONT listener would run too late, after the next frame.
    process.kill(process.pid, 'SIGSTOP');
    stdout.write(ENTER);
    this.#redraw();
  }

  #redraw(): void {
    this.#shown = '';
    this.draw();
  }
}
