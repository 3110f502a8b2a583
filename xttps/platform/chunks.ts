import { type Bytes, concatAll } from '../../crypto-core/bytes.ts'

export type Chunks = ReadableStream<Uint8Array>

/** A stream that asks for a chunk only when its reader does. `next` gives undefined at the end. */
export function pulled(next: () => Promise<Uint8Array | undefined>, cancel: (reason: unknown) => unknown): Chunks {
  const source: UnderlyingDefaultSource<Uint8Array> = {
    async pull(controller) {
      const chunk = await next()
      if (chunk) controller.enqueue(chunk)
      else controller.close()
    },
    cancel: async (reason) => void (await cancel(reason)),
  }
  return new ReadableStream(source, { highWaterMark: 0 })
}

/**
 * The same as a byte stream, which is what `fetch` gives and BYOB readers need. It takes each chunk's buffer away, so the
 * chunks must have their buffers to themselves. `onPull` is shown a function that lives as long as the stream can be read.
 */
export function pulledBytes(
  next: () => Promise<Uint8Array | undefined>,
  cancel: (reason: unknown) => unknown,
  onPull?: (pull: object) => void,
): ReadableStream<Bytes> {
  const pull = async (controller: ReadableByteStreamController): Promise<void> => {
    let chunk = await next()
    while (chunk?.length === 0) chunk = await next()
    if (chunk) return controller.enqueue(chunk as Bytes)
    controller.close()
    controller.byobRequest?.respond(0)
  }
  onPull?.(pull)
  // Safari has no byte streams.
  const type = 'ReadableByteStreamController' in globalThis ? 'bytes' : undefined
  const source = { type, pull, cancel: async (reason: unknown) => void (await cancel(reason)) }
  return new ReadableStream(source as UnderlyingByteSource, { highWaterMark: 0 })
}

/** The beginning of a stream, and where that is not all of it, a stream that gives it all from its first byte. */
export interface Peeked {
  start: Uint8Array
  whole: Chunks | undefined
}

/** Reads to the end of a stream, or until it has given more than `limit` bytes. */
export async function peek(body: Chunks, limit: number): Promise<Peeked> {
  const reader = body.getReader()
  const chunks: Uint8Array[] = []
  let size = 0
  let ended = false
  while (!ended && size <= limit) {
    const { done, value } = await reader.read()
    ended = done
    if (value) chunks.push(value)
    size += value?.length ?? 0
  }
  const start = concatAll(chunks.splice(0))
  const unsent = [start]
  const next = async (): Promise<Uint8Array | undefined> => unsent.pop() ?? (await reader.read()).value
  return { start, whole: ended ? undefined : pulled(next, (reason) => reader.cancel(reason)) }
}
