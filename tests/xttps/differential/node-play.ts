// Runs a node:http program directly and by other ways, and notes where either side sees a difference.
import { hash } from 'node:crypto'
import { Agent, createServer, request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { gate, streamOf } from '../../support/endpoints.ts'
import { chooser, seeds } from '../../support/seeds.ts'
import { watchFaults } from '../guards/faults.ts'
import { listening } from '../guards/requests.ts'
import { generate, headersOf, type Program } from './node-programs.ts'

const AT_ONCE = 8
const runs = new Map<string, { program: Program; seen: Record<string, unknown>; heard; read?: Promise<unknown> }>()
let lastRun = 0

const patiently = (work) => Promise.race([work, sleep(20_000, 'never ended', { ref: false })])
const bytesFor = ({ id }: Program, size: number) => Buffer.alloc(size, `program ${id};`)
const summary = (bytes: Buffer) => `${bytes.length} bytes, ${hash('sha256', bytes).slice(0, 8)}`

function ownHeaders(headers: object) {
  const own = Object.entries(headers).filter(([name]) => /^x-own|cookie$/.test(name))
  return own.length > 10 ? summary(Buffer.from(own.sort().join())) : own.sort()
}

function read(incoming, onChunk = (_: Uint8Array) => {}) {
  return new Promise<string>((resolve) => {
    const chunks = []
    incoming.on('data', (chunk) => chunks.push(chunk)).on('data', onChunk)
    incoming.on('end', () => resolve(summary(Buffer.concat(chunks)))).on('error', () => resolve('failed'))
  })
}

async function answer({ program, heard }, response) {
  const { answers, reads } = program
  const { socket } = response
  const body = bytesFor(program, program.download)
  if (answers === 'with a reset alone') return socket.resetAndDestroy()
  if (answers.startsWith('until')) socket.write(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), body]))
  else {
    const length = { 'with a length': body.length, 'short of its length': body.length + 1 }[answers]
    response.writeHead({ first: 200, 'after answering': 202 }[reads] ?? 413, {
      ...headersOf(program, 'set-cookie'),
      ...(length && { 'content-length': length }),
      ...(reads.includes('destroys') && { connection: 'close' }),
    })
    if (['with a length', 'in chunks'].includes(answers)) return response.end(body)
    response.write(body)
  }
  if (!answers.includes('reset')) return socket.end()
  // A reset that meets unread bytes can pass for an orderly end, so it waits until they have been read.
  await heard.then(() => sleep(20))
  socket.resetAndDestroy()
}

export async function service(incoming, response) {
  const [, key, query] = /^\/run\/(\d+)(.*)/.exec(incoming.url)
  const run = runs.get(key)
  const { reads } = run.program
  Object.assign(run.seen, { method: incoming.method, query, 'request headers': ownHeaders(incoming.headers) })
  // Once it has answered, Node tells the service nothing of an upload that is cut.
  const cut = new Promise((resolve) => incoming.socket.once('close', () => resolve(sleep(50, 'failed'))))
  incoming.socket.setMaxListeners(0)
  if (!reads.startsWith('nothing')) run.read = patiently(Promise.race([read(incoming), cut]))
  if (reads === 'first') await run.read
  void answer(run, response)
  if (reads.includes('destroys')) incoming.destroy()
}

/** Sends the target as it is spelled, and all of the upload whatever the answer. */
export const byNode = (origin: string) => (program: Program, path: string, onChunk, stops: (() => void)[]) =>
  new Promise((resolve, reject) => {
    const agent = new Agent({ keepAlive: true })
    stops.push(() => agent.destroy())
    const { method, upload, chunked } = program
    const framing = upload && chunked ? { 'transfer-encoding': 'chunked' } : { 'content-length': upload }
    const outgoing = request(origin, { agent, method, path, headers: { ...headersOf(program, 'cookie'), ...framing } })
    outgoing.on('error', reject).on('response', async (response) => {
      const body = await read(response, onChunk)
      resolve({ status: response.statusCode, 'response headers': ownHeaders(response.headers), body })
    })
    // Node stops listening to the socket once the answer is whole, although the upload may still fail.
    outgoing.on('socket', (socket) => socket.on('error', reject))
    outgoing.end(bytesFor(program, upload))
  })

export function byFetch(call: typeof fetch, origin: string) {
  async function send(program: Program, path: string, onChunk) {
    const { method, upload, chunked } = program
    const bytes = upload ? bytesFor(program, upload) : undefined
    const headers = Object.entries(headersOf(program, 'cookie')).flatMap(([name, values]) =>
      [values].flat().map((value) => [name, value]),
    )
    const body = bytes && chunked ? streamOf(bytes) : bytes
    const response = await call(origin + path, { method, headers, body, duplex: 'half' })
    const chunks = []
    for await (const chunk of response.body) {
      chunks.push(chunk)
      onChunk(chunk)
    }
    const cookies = response.headers.getSetCookie()
    const received = { ...Object.fromEntries(response.headers), ...(cookies.length && { 'set-cookie': cookies }) }
    return { status: response.status, 'response headers': ownHeaders(received), body: summary(Buffer.concat(chunks)) }
  }
  // `fetch` takes a URL, so its caller has no other spelling to send.
  const adapt = (program: Program) => ({ ...program, query: new URL(`http://localhost/${program.query}`).search })
  return Object.assign(send, { adapt })
}

async function play(program: Program, way) {
  const [key, stops] = [`${++lastRun}`, []]
  const run = { program, seen: {}, heard: gate(), read: undefined }
  runs.set(key, run)
  let missing = program.download
  function onChunk({ length }: Uint8Array) {
    missing -= length
    if (missing <= 0) run.heard.open()
  }
  const caller = await patiently(way(program, `/run/${key}${program.query}`, onChunk, stops).catch(() => {}))
  // A gateway tells of a failure before the head with a 502.
  const failed = !caller || caller.status === 502 || caller.body === 'failed'
  const outcome = failed
    ? { outcome: 'failed' }
    : caller.status
      ? { outcome: 'answered', ...caller }
      : { outcome: caller }
  const upload = await run.read
  for (const stop of stops) stop()
  runs.delete(key)
  return { ...outcome, ...run.seen, upload }
}

/** `waysTo` is given the origin of the bare service. Each way may `adapt` a program to what it can send. */
export async function nodeDifferential(count: number, waysTo: (origin: string) => Promise<object>) {
  const faults = watchFaults()
  const origin = `http://127.0.0.1:${await listening(createServer(service))}`
  const ways = Object.entries(await waysTo(origin))
  async function compare(name: string, way, program: Program, seed: number) {
    const [direct, seen] = [await play(program, byNode(origin)), await play(program, way)]
    const differing = Object.keys(direct).filter((part) => JSON.stringify(direct[part]) !== JSON.stringify(seen[part]))
    // Where the outcome or the status differs, the rest follows from it.
    for (const part of ['outcome', 'status'].includes(differing[0]) ? [differing[0]] : differing) {
      const kind = part === 'outcome' ? `the outcome of reading ${program.reads}, answering ${program.answers}` : part
      faults.note(`${name}: ${kind}`, { seed, direct: direct[part], seen: seen[part], ...program })
    }
  }
  for (const seed of seeds(count)) {
    const choose = chooser(seed)
    for (const [name, way] of ways) {
      const programs = Array.from({ length: AT_ONCE }, (_, id) => generate(choose, id))
      await Promise.all(programs.map((program) => compare(name, way, way.adapt?.(program) ?? program, seed)))
    }
  }
  faults.expectNone()
}
