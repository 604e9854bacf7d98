// Sockets that read a child's channel into the shared buffer. Whoever keeps a part of a chunk must `retain` it.
import type { Socket, SocketConstructorOpts } from 'node:net';
import { readBuffer, retain } from '../../wire/read-buffer.js';

/** The child's side: reads the socket that has this descriptor. */
export function readDescriptor(fd: number): Socket {
  return createReader({ fd, writable: false });
}

/**
 * The parent's side: takes over a pipe that `spawn` has just made. Node has no option for this, so its handle moves to
 * a new socket. Where the handle is not as expected, the pipe is returned as it is, and is only slower.
 */
export function takeOverPipe(pipe: Socket): Socket {
  const holder = pipe as { _handle?: { useUserBuffer?: unknown } | null };
  const handle = holder._handle;
  if (typeof handle?.useUserBuffer !== 'function') return pipe;
  holder._handle = null;
  pipe.destroy();
  return createReader({ handle });
}

function createReader(source: SocketConstructorOpts | { handle: object }): Socket {
  const { Socket } = process.getBuiltinModule('node:net');
  const callback = (length: number): boolean => {
    const chunk = readBuffer(length);
    // While it is paused, and until it has caught up, the socket buffers copies as any other stream does.
    if (!socket.readableFlowing || socket.readableLength > 0) return socket.push(retain(chunk));
    socket.emit('data', chunk);
    return true;
  };
  const options = { ...source, readable: true, onread: { buffer: readBuffer(), callback } };
  const socket: Socket = new Socket(options);
  // With `onread`, a socket's own pause() stops the reading at once, and so no longer keeps the process alive.
  socket.pause = () =>
    process.getBuiltinModule('node:stream').Readable.prototype.pause.call(socket) as Socket;
  return socket;
}
