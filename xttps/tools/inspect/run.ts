import { createReadStream } from 'node:fs'
import { resolve } from 'node:path'
import type { Readable } from 'node:stream'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fileError, inFile, parseFile, parseSecretFile, systemCode } from '../../../xssl/files/read.ts'
import { printable } from '../../../xssl/json/text.ts'
import { checkOutputs } from '../../../xssl/terminal/output-files.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { KeyLogFile } from './dissect/key-log.ts'
import type { InspectFlags } from './flags.ts'
import { parseHmacKey } from './hmac-key.ts'
import { Inspector, type InspectorOptions, type View } from './inspector.ts'
import { MAX_KEY_LOG_BYTES } from './limits.ts'
import { Reports } from './reports.ts'
import type { Write } from './views/format.ts'
import { htmlView } from './views/html.ts'
import { jsonView } from './views/json.ts'
import { countsView, tableView, timelineView } from './views/text.ts'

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

async function readKeys({ keylog, hmacKeyFile }: InspectFlags): Promise<Pick<InspectorOptions, 'keyLog' | 'hmacKey'>> {
  return {
    keyLog: keylog ? await parseFile(keylog, (bytes) => new KeyLogFile(bytes), MAX_KEY_LOG_BYTES) : undefined,
    hmacKey: hmacKeyFile ? parseSecretFile(hmacKeyFile, 'HMAC key', parseHmacKey) : undefined,
  }
}

/** Gives the damage that ended the reading early, if any: what came before it is still worth a report. */
async function feed(inspector: Inspector, path: string, reports: Reports): Promise<XttpsError | undefined> {
  try {
    await consume(path, (chunk) => {
      inspector.push(chunk)
      reports.flush()
      return !inspector.done && reports.wanted
    })
    return undefined
  } catch (error) {
    if (!(error instanceof XttpsError) || error.code === 'FILE_ERROR') throw error
    return error
  }
}

export async function runInspect(file: string | undefined, given: InspectFlags): Promise<void> {
  const flags = { ...given, out: given.out === '-' ? undefined : given.out }
  const [path, another] = [file, flags.pcap, flags.hex].filter((each) => each !== undefined)
  if (!path || another) throw usageError('Name one input, as in: xttps inspect session.pcap')
  checkPaths(path, flags)
  const keys = await readKeys(flags)
  // What a key log has opened is as secret as the traffic was.
  const reports = new Reports({ secret: keys.keyLog !== undefined })
  try {
    const views = reportViews(reports.open(flags.out), flags)
    if (flags.html) views.push(htmlView(reports.open(flags.html)))
    const filter = { methods: flags.method, statuses: flags.status, sessions: flags.session, limit: flags.limit }
    const input = flags.pcap ? 'pcap' : flags.hex ? 'hex' : undefined
    const inspector = new Inspector({ input, views, filter, ...keys })
    const damage = await feed(inspector, path, reports)
    const { errors } = inFile(path, () => {
      if (damage && !inspector.started) throw damage
      return inspector.end(damage?.message)
    })
    reports.commit({ overwrite: flags.force })
    if (damage) throw new XttpsError(damage.code, `${printable(path)}: ${damage.message}`, { cause: damage })
    if (errors > 0)
      throw new XttpsError('RECORD_INVALID', `${errors} XTTP message(s) have no good HMAC under this key.`)
  } finally {
    reports.discard()
  }
}
