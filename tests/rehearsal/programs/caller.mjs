// Calls each service steadily, and makes every call to its twin too. Prints a line of JSON for each call.
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'xttps'
import { followingTrustFile, renewingIdentityFile, revocationStateFile } from 'xttps/node'

const { who, run, carrier, targets, holdsStreams, pauses, lifetime } = JSON.parse(process.argv[2])
const PATIENCE = 15_000
const stopping = new AbortController()
let count = 0

async function connect() {
  return createClient({
    identity: await renewingIdentityFile('own.id.json'),
    trust: await followingTrustFile('own.trust.json'),
    revocation: { state: revocationStateFile('revocations.json') },
    carrier: carrier === 'tcp' ? undefined : carrier,
  })
}
const client = ['plain', 'proxy'].includes(carrier) ? undefined : await connect()

async function outcomeOf(response, call) {
  if (response.ok && call.kind === 'stream') {
    for await (const _ of response.body) call.lastByte = Date.now()
    return { code: 'ENDED' }
  }
  const text = await response.text()
  if (response.ok) return text === 'done' ? {} : { code: 'WRONG_BODY' }
  const told = carrier === 'proxy' && response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : {}
  if (response.status === 403) return { code: 'HTTP 403', mayHaveExecuted: false }
  return {
    code: told.code ?? `HTTP ${response.status}`,
    mayHaveExecuted: told.mayHaveExecuted,
    detail: text.slice(0, 400),
  }
}

async function send(target, kind, pause, isTwin) {
  const call = { id: `${run}-${count++}`, who, carrier, service: target.service, kind, isTwin, start: Date.now() }
  const headers = { 'x-call': call.id, 'x-pause': `${pause}`, ...(carrier === 'plain' && { 'x-plain': '1' }) }
  const path = { GET: '/orders/7', POST: '/orders', stream: '/stream' }[kind]
  const init = kind === 'POST' ? { method: 'POST', body: '{"item":7}' } : {}
  const signal = kind === 'stream' ? stopping.signal : AbortSignal.timeout(PATIENCE)
  const [sender, origin] = isTwin ? [fetch, target.twin] : [client?.fetch ?? fetch, target.url]
  const outcome = await sender(origin + path, { ...init, headers, signal })
    .then((response) => outcomeOf(response, call))
    .catch(({ code, name, message, mayHaveExecuted, cause }) =>
      kind === 'stream' && signal.aborted
        ? {}
        : { code: typeof code === 'string' ? code : (cause?.code ?? name), mayHaveExecuted, detail: message },
    )
  console.log(JSON.stringify({ ...call, ...outcome, end: Date.now() }))
}

async function callSteadily(target, offset) {
  const running = new Set()
  for (let turn = offset; !stopping.signal.aborted; turn++) {
    const pause = pauses[turn % pauses.length]
    for (const isTwin of [false, true]) {
      const call = send(target, turn % 2 ? 'POST' : 'GET', pause, isTwin).then(() => running.delete(call))
      running.add(call)
    }
    await sleep(2 * pauses[(turn * 7) % pauses.length] + 100)
  }
  await Promise.all(running)
}

async function holdStream(target, isTwin) {
  while (!stopping.signal.aborted) await send(target, 'stream', 0, isTwin).then(() => sleep(300))
}

process.once('SIGTERM', () => stopping.abort())
setTimeout(() => stopping.abort(), lifetime).unref()
await Promise.all(
  targets.flatMap((target, index) => [
    callSteadily(target, index),
    ...(holdsStreams ? [holdStream(target, false), holdStream(target, true)] : []),
  ]),
)
await client?.close()
