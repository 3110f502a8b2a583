import { createReadStream } from 'node:fs'
import { resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { XttpsError } from '../../../crypto-core/error.ts'
import { note } from '../../../xssl/cli/kit/output.ts'
import { checkOutputs } from '../../../xssl/cli/kit/output-files.ts'
import { usageError } from '../../../xssl/cli/kit/run.ts'
import { fileError, inFile, parseFile, systemCode } from '../../../xssl/files/read.ts'
import { type StagedFile, stageFile } from '../../../xssl/files/write.ts'
import { KeyLogFile } from '../../inspect/dissect/key-log.ts'
import { Inspector, type View } from '../../inspect/inspector.ts'
import { MAX_KEY_LOG_BYTES } from '../../inspect/limits.ts'
import type { Write } from '../../inspect/views/format.ts'
import { htmlView } from '../../inspect/views/html.ts'
import { jsonView } from '../../inspect/views/json.ts'
import { countsView, tableView, timelineView } from '../../inspect/views/text.ts'
import type { InspectFlags } from './command.ts'
import { parseHmacKey } from './hmac-key.ts'
import { Output, writeStandardOutput } from './output.ts'

function reportViews(write: Write, options: InspectFlags): View[] {
  if (options.json || /\.json$/i.test(options.out ?? '')) return [jsonView(write, options)]
  if (options.counts) return [countsView(write)]
  return [options.timeline ? timelineView(write) : tableView(write, options), countsView(write)]
}

/** Reads until the input ends, `step` says stop, or the user interrupts, which is how a live capture ends. */
async function consume(path: string, step: (chunk: Uint8Array) => boolean): Promise<void> {
  const stream: Readable = path === '-' ? process.stdin : createReadStream(path)
  const interrupt = (): void => void stream.destroy()
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt)
  try {
    for await (const chunk of stream) if (!step(chunk)) return
  } catch (error) {
    const code = systemCode(error)
    if (code === 'ERR_STREAM_PREMATURE_CLOSE') {
      if (path !== '-') throw new XttpsError('TRUNCATED', 'Interrupted before the end of the file.')
    } else {
      throw code === undefined ? error : fileError('read', path, error)
    }
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
  }
}

function checkPaths(input: string, { out, html, force, keylog, hmacKeyFile }: InspectFlags): void {
  if (out && html && resolve(out) === resolve(html)) throw usageError('--out and --html need two different files.')
  const outputs = [out, html].flatMap((path) => (path === undefined ? [] : { path }))
  checkOutputs(outputs, { force, inputs: [input, keylog, hmacKeyFile] })
}

/** The body of `xttps inspect`. */
export async function runInspect(options: InspectFlags): Promise<void> {
  const path = options.pcap ?? options.hex
  if (!path) throw usageError('Name the input with --pcap FILE or --hex FILE.')
  checkPaths(path, options)
  const keyLog =
    options.keylog === undefined
      ? undefined
      : await parseFile(options.keylog, (bytes) => new KeyLogFile(bytes), MAX_KEY_LOG_BYTES)
  const hmacKey = options.hmacKeyFile === undefined ? undefined : await parseFile(options.hmacKeyFile, parseHmacKey)

  const files = new Map<string, StagedFile>()
  const outputs: Output[] = []
  let readerGone = false
  const open = (target: string | undefined): Write => {
    // What a key log has opened is as secret as the traffic was.
    const file = target === undefined ? undefined : stageFile(target, { secret: keyLog !== undefined })
    if (target && file) files.set(target, file)
    const output = new Output(file?.write ?? ((text) => (readerGone ||= !writeStandardOutput(text))))
    outputs.push(output)
    return output.write
  }
  const flush = (): void => {
    for (const output of outputs) output.flush()
  }

  try {
    const views = [...reportViews(open(options.out), options), ...(options.html ? [htmlView(open(options.html))] : [])]
    const filter = {
      methods: options.method,
      statuses: options.status,
      sessions: options.session,
      limit: options.limit,
    }
    const inspector = new Inspector({ input: options.pcap ? 'pcap' : 'hex', views, filter, keyLog, hmacKey })
    let damage: XttpsError | undefined
    try {
      await consume(path, (chunk) => {
        inspector.push(chunk)
        flush()
        return !inspector.done && !(readerGone && files.size === 0)
      })
    } catch (error) {
      if (!(error instanceof XttpsError) || error.code === 'FILE_ERROR') throw error
      // What came before the damage is still worth a report.
      if (!inspector.started) await inFile(path, () => Promise.reject(error))
      damage = error
    }
    const { errors } = await inFile(path, () => inspector.end(damage?.message))
    flush()
    for (const [target, file] of files) {
      file.commit({ overwrite: options.force })
      note(`Wrote ${target}`)
    }
    if (damage) await inFile(path, () => Promise.reject(damage))
    if (errors > 0)
      throw new XttpsError('RECORD_INVALID', `${errors} XTTP message(s) have no good HMAC under this key.`)
  } finally {
    for (const file of files.values()) file.discard()
  }
}
