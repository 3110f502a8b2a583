// What distance costs, against mutual TLS. Run after `npm run build`.
import { once } from 'node:events'
import { Agent, request } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'xttps'
import { delayingProxy, ROUND_TRIP, trips } from './load/delay.mjs'
import { median, onStage } from './load/stage.mjs'
import { tlsCredentials, xttpsCredentials } from './transport/credentials.mjs'

const ROUNDS = 5
const POST = { method: 'POST', body: '{"order":1}' }
/** Longer than `pingAfter`. */
const PAUSE = 1200
const BULK = 4 * 1024 * 1024

async function middle(measure) {
  // The first round warms the code up, and fetches the revocation evidence.
  const results = []
  for (let round = 0; round <= ROUNDS; round++) results.push(await measure())
  return Number(median(results.slice(1)).toFixed(2))
}

/** Each round has a new client, whose only connection is the one that its first POST opened. */
async function afterPause(post, close) {
  await post()
  await sleep(PAUSE)
  return trips(post).finally(close)
}

await onStage(async ({ dir, start }) => {
  const { ports } = await start('server.mjs', { tls: true })
  const credentials = await xttpsCredentials(dir, 'client')
  const tls = await delayingProxy(ports.https)
  const overTls = { ...tlsCredentials(dir, 'client'), host: '127.0.0.1', port: tls.port, method: 'POST' }
  const postOverTls = async (agent) =>
    buffer((await once(request({ ...overTls, agent }).end(POST.body), 'response'))[0])
  const peer = await middle(() => trips(() => postOverTls(false)))
  const paused = await middle((agent = new Agent({ keepAlive: true })) =>
    afterPause(
      () => postOverTls(agent),
      () => agent.destroy(),
    ),
  )
  const rows = [{ carrier: 'mutual TLS', 'first POST': peer, 'after a pause': paused }]

  for (const scheme of ['xttps', 'http']) {
    const proxy = await delayingProxy(ports[scheme])
    async function call(client, path, init, length) {
      const { byteLength } = await (
        await client.fetch(`${scheme}://127.0.0.1:${proxy.port}${path}`, init)
      ).arrayBuffer()
      if (byteLength !== length) throw new Error(`${path} gave ${byteLength} bytes, not ${length}.`)
    }
    let connections
    const first = await middle(async () => {
      const [client, before] = [createClient(credentials), proxy.connections]
      const taken = await trips(() => call(client, '/', POST, String(POST.body.length).length))
      connections = proxy.connections - before
      await client.close()
      return taken
    })
    const open = createClient({ ...credentials, pingAfter: Infinity })
    const upload = { method: 'POST', body: new Uint8Array(BULK) }
    rows.push({
      carrier: scheme === 'http' ? 'HTTP' : 'TCP',
      'first POST': first,
      'more than TLS': Number((first - peer).toFixed(2)),
      connections,
      'after a pause': await middle((client = createClient(credentials)) =>
        afterPause(
          () => call(client, '/', POST, String(POST.body.length).length),
          () => client.close(),
        ),
      ),
      '4 MiB down': await middle(() => trips(() => call(open, `/bytes/${BULK}`, {}, BULK))),
      '4 MiB up': await middle(() => trips(() => call(open, '/', upload, String(BULK).length))),
    })
    await open.close()
  }
  console.log(`Node ${process.version}. Round trips of ${ROUND_TRIP} ms, as the median of ${ROUNDS}.`)
  console.log('A first POST should be within 0.5 of mutual TLS, and 4 MiB on an open session under 3.')
  console.log('A POST after a pause should take at most 2.2 over HTTP, where a ping goes first.')
  console.table(rows)
})
