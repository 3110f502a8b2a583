import { ignore } from '../../../xssl/runtime/async.ts'
import { type Link, linkBroke } from '../../platform/link.ts'
import { joinParts } from '../../protocol/records/join.ts'
import type { ByteLink } from '../hamming/link.ts'

export function linkFromStreams({ readable, writable }: ByteLink): Link {
  const reader = readable.getReader()
  const writer = writable.getWriter()
  let buffered = 0
  let lastWrite: Promise<void> = Promise.resolve()
  let report: (cause?: unknown) => void = ignore
  const destroy = (): void => {
    reader.cancel().catch(ignore)
    writer.abort().catch(ignore)
  }
  return {
    get buffered() {
      return buffered
    },
    listen(events) {
      report = (cause) => events.closed(linkBroke(cause))
      const pump = async (): Promise<void> => {
        for (let next = await reader.read(); !next.done; next = await reader.read()) events.data(next.value)
      }
      pump().then(() => report(), report)
    },
    write(parts) {
      const bytes = joinParts(parts)
      const { length } = bytes
      buffered += length
      lastWrite = writer
        .write(bytes)
        .catch((cause) => report(cause))
        .finally(() => {
          buffered -= length
        })
    },
    drained: () => lastWrite,
    hold: ignore,
    close: () => void writer.close().catch(ignore),
    destroy,
  }
}
