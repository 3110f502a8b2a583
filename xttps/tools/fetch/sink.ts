// Where a response goes: a file, a pipe, or a terminal that must not obey it.
import { createWriteStream, fstatSync, openSync, realpathSync, statSync } from 'node:fs'
import type { Writable } from 'node:stream'
import { isatty } from 'node:tty'
import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fileError, systemCode } from '../../../xssl/files/read.ts'
import { printable } from '../../../xssl/json/text.ts'
import { unlessAborted } from '../../../xssl/runtime/abort.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { checkOutputs, type OutputRules } from '../../../xssl/terminal/output-files.ts'
import { writeWhole } from '../files.ts'

export interface Sink {
  /** Whether the terminal stays free for a progress bar. What enters a pipe often comes out there. */
  readonly leavesTerminal: boolean
  /** Uses up the chunks. A file takes its name only if they all come. */
  take(chunks: AsyncIterable<Bytes>, signal: AbortSignal): Promise<void>
}

const STANDARD_OUTPUT = ['-', '/dev/stdout', '/dev/fd/1']

/** Keeps lines and tabs, and escapes every other control character. A zero byte means that this is not text. */
export async function* harmless(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Bytes> {
  const decoder = new TextDecoder()
  const escaped = (text: string): Bytes => utf8(text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable))
  let held = ''
  for await (const chunk of chunks) {
    if (chunk.includes(0)) {
      throw new XttpsError('UNSUPPORTED', 'The body is binary, and is not shown on a terminal. Use -o FILE, or a pipe.')
    }
    const text = held + decoder.decode(chunk, { stream: true })
    held = text.endsWith('\r') ? '\r' : ''
    yield escaped(text.slice(0, text.length - held.length))
  }
  yield escaped(held + decoder.decode())
}

function streamSink(stream: Writable, name: string, descriptor: number): Sink {
  const isTerminal = isatty(descriptor)
  const stats = fstatSync(descriptor)
  stream.on('error', ignore)
  return {
    leavesTerminal: !isTerminal && !stats.isFIFO() && !stats.isSocket(),
    async take(chunks, signal) {
      for await (const chunk of isTerminal ? harmless(chunks) : chunks) {
        const failure = await unlessAborted(new Promise((resolve) => stream.write(chunk, resolve)), signal)
        // A reader that has seen enough, such as `head`, is no failure.
        if (systemCode(failure) === 'EPIPE') return
        if (failure) throw fileError('write', name, failure)
      }
    },
  }
}

function fileSink(path: string, rules: OutputRules): Sink {
  const existing = statSync(path, { throwIfNoEntry: false })
  if (existing && !existing.isFile() && !existing.isDirectory()) {
    const fd = openSync(path, 'w')
    return streamSink(createWriteStream(path, { fd }), path, fd)
  }
  // An empty file, as mktemp makes, holds nothing to lose.
  const overwrite = rules.force || existing?.size === 0
  checkOutputs([{ path }], { ...rules, force: overwrite })
  const place = existing ? realpathSync(path) : path
  const secret = existing !== undefined && (existing.mode & 0o004) === 0
  return { leavesTerminal: true, take: (chunks) => writeWhole(place, chunks, { secret, overwrite }) }
}

/** Fails, before any request is made, where the output cannot be written or would destroy something. */
export function openSink(path: string, rules: OutputRules): Sink {
  if (STANDARD_OUTPUT.includes(path)) return streamSink(process.stdout, 'standard output', 1)
  try {
    return fileSink(path, rules)
  } catch (error) {
    throw fileError('write', path, error)
  }
}
