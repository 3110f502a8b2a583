import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { GROUPS } from '../../../crypto-core/key-exchange.ts'
import { withheld } from '../../../xssl/json/secrets.ts'
import { unlessAborted } from '../../../xssl/runtime/abort.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import { isTerminal, note, printRaw, styled, warn } from '../../../xssl/terminal/output.ts'
import { type Client, createClient } from '../../client/client.ts'
import { redirectOf } from '../../client/fetch/redirect.ts'
import { toHeaderList, toHeaders } from '../../protocol/wire/heads.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import { clientOptions, readTarget } from '../endpoint.ts'
import type { FetchFlags, Piece } from './flags.ts'
import { inputsOf } from './inputs.ts'
import { Progress } from './progress.ts'
import { compileFormat, headLines, showRequest, showResponse, showSession, statusOf, stepReporter } from './report.ts'
import { type Plan, planRequest } from './request.ts'
import { openSink, type Sink } from './sink.ts'
import { bodyOf, closeStandardInput, lengthOf } from './sources.ts'

/** A decoded body is streamed and never held, so only the disk needs protecting. */
const MAX_DECODED_BYTES = 16 * 1024 ** 3

interface Transfer {
  client: Client
  flags: FetchFlags
  progress: Progress
  signal: AbortSignal
}

interface Answer {
  response: Response
  /** The redirects that led to it. */
  earlier: Response[]
}

/** The client's own rules decide. It cannot follow by itself, because only this side can open a file again. */
function redirected(plan: Plan, response: Response, followed: number): Plan | undefined {
  const { status, statusText } = response
  const next = redirectOf(
    {
      ...plan,
      body: plan.sources && NO_BYTES,
      redirect: 'follow',
      signal: undefined,
      credentials: undefined,
      integrity: undefined,
    },
    { status, statusText, headers: toHeaderList(response.headers), end: true, timestamp: 0 },
    followed,
  )
  if (!next) return undefined
  const sources = next.body && plan.sources
  if (sources && lengthOf(sources) === undefined) {
    const message = `The server redirects to ${withheld(next.target.href)}, but a pipe cannot be read again. Call that URL.`
    throw new XttpsError('REDIRECT_REFUSED', message, { mayHaveExecuted: true })
  }
  return { target: next.target, method: next.method, headers: next.headers, sources }
}

async function ask({ client, flags, progress, signal }: Transfer, first: Plan): Promise<Answer> {
  const earlier: Response[] = []
  let shown: string | undefined
  for (let plan = first; ; ) {
    const { target, method, headers, sources } = plan
    if (flags.verbose) {
      const session = await client.connect(target.href, { signal })
      if (session.id !== shown) showSession(session, flags.group ?? GROUPS[0])
      shown = session.id
      showRequest(plan)
    }
    const body = sources && bodyOf(sources, progress.start('Sending', lengthOf(sources)))
    const init = { method, headers: toHeaders(headers), body, signal, redirect: 'manual' } as const
    const response = await client.fetch(target.href, init).finally(() => progress.clear())
    if (flags.verbose) showResponse(response)
    const next = flags.location ? redirected(plan, response, earlier.length) : undefined
    if (!next) return { response, earlier }
    await response.body?.cancel()
    earlier.push(response)
    plan = next
  }
}

/** Gives the size of the body. */
async function deliver({ flags, progress, signal }: Transfer, answer: Answer, sink: Sink): Promise<number> {
  const { response, earlier } = answer
  const { headers, body } = response
  const decoded = flags.compressed && headers.has('content-encoding')
  const total = decoded ? undefined : Number(headers.get('content-length'))
  const count = body && sink.leavesTerminal ? progress.start('Receiving', total) : undefined
  let size = 0
  async function* chunks(): AsyncGenerator<Bytes> {
    if (flags.include || flags.head) yield utf8(`${[...earlier, response].flatMap(headLines).join('\r\n')}\r\n`)
    for await (const chunk of body ?? []) {
      size += chunk.length
      count?.(chunk.length)
      yield chunk
    }
  }
  await sink.take(chunks(), signal)
  progress.finish()
  return size
}

function timeLimit(milliseconds: number | undefined): AbortSignal {
  const controller = new AbortController()
  if (milliseconds) {
    const error = new XttpsError('TIMEOUT', `The transfer took more than ${milliseconds / 1000} s. Raise --max-time.`)
    later(milliseconds, () => controller.abort(error))
  }
  return controller.signal
}

export async function runFetch(url: string, flags: FetchFlags, pieces: readonly Piece[]): Promise<void> {
  const target = readTarget(url)
  const writeOut = compileFormat(flags.writeOut ?? '')
  const client = createClient({
    ...(await clientOptions(flags)),
    carrier: flags.carrier,
    decompress: flags.compressed === true,
    limits: { decompressedBytes: MAX_DECODED_BYTES },
    onHandshakeStep: flags.verbose ? stepReporter() : undefined,
  })
  const began = performance.now()
  const progress = new Progress(!flags.silent && isTerminal(2) && process.env.TERM !== 'dumb')
  const transfer = { client, flags, progress, signal: timeLimit(flags.maxTime) }
  let unsafe = false
  try {
    const sink = openSink(flags.output ?? flags.out ?? '-', { force: flags.force, inputs: inputsOf(flags, pieces) })
    const plan = await unlessAborted(planRequest(target, flags, pieces), transfer.signal)
    unsafe = !/^(get|head|options)$/i.test(plan.method)
    const answer = await ask(transfer, plan)
    const { response, earlier } = answer
    const failed = (flags.fail || flags.failWithBody) && response.status >= 400
    const size = failed && flags.fail ? 0 : await deliver(transfer, answer, sink)
    if (failed) {
      note(styled('red', 'error: '), `The server answered ${statusOf(response)}.`)
      process.exitCode = 1
    }
    printRaw(
      writeOut({
        http_code: response.status,
        response_code: response.status,
        content_type: response.headers.get('content-type') ?? '',
        url_effective: response.url,
        num_redirects: earlier.length,
        size_download: size,
        time_total: ((performance.now() - began) / 1000).toFixed(6),
      }),
    )
    if (!response.bodyUsed) await response.body?.cancel()
  } catch (error) {
    progress.clear()
    if (unsafe && error instanceof XttpsError && error.mayHaveExecuted) warn('The request may have run on the server.')
    throw error
  } finally {
    closeStandardInput()
    await client.close({ timeout: 0 })
  }
}
