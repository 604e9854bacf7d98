import type { Socket } from 'node:net';
import type { Clock, Timer } from '../../loops/index.js';
import { createIoTimer } from '../session/timing/io-timer.js';

/** What is watched for a frame that has stopped coming. */
export interface FrameWatch {
  readonly socket: Socket;
  readonly clock: Clock;
  readonly timeoutMs: number;
  isInFrame(): boolean;
  onTimeout(): void;
}

/** Calls `onTimeout` when a frame that has begun gets no new byte in time. Time in which this side does not read is not counted. */
export function watchFrames(watch: FrameWatch): void {
  const { socket, clock, timeoutMs } = watch;
  let timer: Timer | undefined;
  let isSet = false;
  let deadline = 0;
  const onDue = (firedAt: number): void => {
    isSet = watch.isInFrame() && !socket.isPaused();
    if (isSet && firedAt < deadline) timer!.set(deadline - clock.monotonic());
    else if (isSet) watch.onTimeout();
  };
  // The timer is left alone while bytes come, and looks at the deadline when it fires.
  const onProgress = (): void => {
    if (!watch.isInFrame()) return;
    deadline = clock.monotonic() + timeoutMs;
    if (!isSet) (timer ??= createIoTimer(clock, onDue, { unref: true })).set(timeoutMs);
    isSet = true;
  };
  socket.on('data', onProgress).on('resume', onProgress);
  socket.on('close', () => timer?.clear());
}
