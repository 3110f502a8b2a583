// Every kind of body and header container, each reused as soon as it has been handed over.
import type { Chooser } from '../../support/seeds.ts'
import { chooser, seeds } from '../../support/seeds.ts'
import { watchFaults } from '../guards/faults.ts'

const { Response: NativeResponse } = globalThis

/** Each lies in the buffer that it is given, where its kind allows. */
const BODIES = {
  ArrayBuffer: (buffer) => buffer,
  DataView: (buffer) => new DataView(buffer, 2),
  Uint8Array: (buffer) => new Uint8Array(buffer, 2),
  Uint16Array: (buffer) => new Uint16Array(buffer, 2),
  Buffer: (buffer) => Buffer.from(buffer, 2),
  Blob: (buffer) => new Blob([buffer]),
  string: (buffer) => Buffer.from(buffer).toString(),
  URLSearchParams: (buffer) => new URLSearchParams({ a: Buffer.from(buffer).toString() }),
}

/** Each gives a container, and the way to reuse it. */
const HEADERS = {
  object: (pairs, made = Object.fromEntries(pairs)) => [made, () => Object.assign(made, { 'x-own': 'reused' })],
  Headers: (pairs, made = new Headers(pairs)) => [made, () => made.set('x-own', 'reused')],
  Map: (pairs, made = new Map(pairs)) => [made, () => made.set('x-own', 'reused')],
  pairs: (pairs) => [pairs, () => pairs[0].splice(1, 1, 'reused')],
}

const generate = ({ pick }: Chooser) => ({
  body: pick(...Object.keys(BODIES)),
  headers: pick(...Object.keys(HEADERS)),
  size: pick(4, 4, 3000, 70_000),
  by: pick('new Response', 'c.body', 'fetch', 'new Request'),
})

function message(program: ReturnType<typeof generate>) {
  const bytes = new Uint8Array(program.size).fill(65)
  const body = BODIES[program.body](bytes.buffer)
  const [headers, reuseHeaders] = HEADERS[program.headers]([['x-own', 'mine']])
  function reuse() {
    bytes.fill(66)
    if (body instanceof URLSearchParams) body.set('a', 'reused')
    reuseHeaders()
  }
  return { body, headers, reuse }
}

export const routes = (app) =>
  app
    .post('/echo', async (c) => c.body(await c.req.text(), 200, { 'x-own': c.req.header('x-own') ?? 'none' }))
    .get('/cookies', () => new Response('', { headers: { 'set-cookie': ['a=1', 'b=2'] } }))
    .get('/answer', (c) => {
      const program = JSON.parse(c.req.query('program'))
      const { body, headers, reuse } = message(program)
      const response = program.by === 'c.body' ? c.body(body, { headers }) : new Response(body, { headers })
      reuse()
      return response
    })

function exchange(program, call: typeof fetch, origin: string) {
  const query = new URLSearchParams({ program: JSON.stringify(program) })
  if (['new Response', 'c.body'].includes(program.by)) return call(`${origin}/answer?${query}`)
  const { reuse, ...init } = message(program)
  const sent = [`${origin}/echo`, { method: 'POST', ...init }]
  const calling = program.by === 'fetch' ? call(...sent) : call(new Request(...sent))
  reuse()
  return calling
}

/** The runtime's own Response says what a container held when it was handed over. */
export async function compareContainers(call: typeof fetch, origins: string[]) {
  const faults = watchFaults()
  for (const seed of seeds(1)) {
    const choose = chooser(seed)
    for (let tried = 0; tried < 120; tried++) {
      const [program, origin] = [generate(choose), choose.pick(...origins)]
      faults.trying = { name: program.by, input: { seed, origin, ...program } }
      const expected = await new NativeResponse(message(program).body).text()
      const response = await exchange(program, call, origin)
      if ((await response.text()) !== expected) faults.note(`${program.by}: a body of ${program.body} differs`)
      if (response.headers.get('x-own') !== 'mine') faults.note(`${program.by}: headers in ${program.headers} differ`)
    }
  }
  faults.expectNone()
}
