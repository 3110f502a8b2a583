/** Node's socket, as far as it is used here. */
export interface NodeSocket {
  readonly destroyed: boolean
  readonly writableEnded: boolean
  readonly remoteAddress?: string | undefined
  destroy(): unknown
  resetAndDestroy(): unknown
}

/** Closes a connection so that its peer cannot take what it got for the whole. */
export function reset(socket: NodeSocket): void {
  // Node resets no TLS socket, no Unix socket, and none that it is already shutting down.
  if ('encrypted' in socket || socket.remoteAddress === undefined || socket.writableEnded) socket.destroy()
  else socket.resetAndDestroy()
}
