// How each contender makes a call. `json` and `post` read and parse the body, `bulk` counts its bytes, and `connect`
// does a full handshake and one request on a connection of its own.
import { once } from 'node:events'
import { connect as connectHttp2 } from 'node:http2'
import { get } from 'node:https'
import { connect as connectTcp } from 'node:net'
import { createSecureContext } from 'node:tls'
// Loaded by every client, so that all have heaps of one size: below about 12 MB, V8 answers each 32 MB of buffers with
// a full collection.
import * as undici from 'undici'
import { createClient } from 'xttps'
import { tlsCredentials, xttpsCredentials } from './credentials.mjs'

const POST = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"name":"widget","count":3}' }
const BULK = '/bulk/256'

async function count(chunks) {
  let bytes = 0
  for await (const chunk of chunks) bytes += chunk.length
  return bytes
}

function viaFetch(fetcher, origin, init) {
  const posting = { ...POST, ...init }
  return {
    json: async () => (await fetcher(`${origin}/json`, init)).json(),
    post: async () => (await fetcher(`${origin}/json`, posting)).json(),
    bulk: async () => count((await fetcher(origin + BULK, init)).body),
  }
}

async function jsonOf(stream) {
  let text = ''
  await once(
    stream.setEncoding('utf8').on('data', (part) => (text += part)),
    'end',
  )
  return JSON.parse(text)
}

export const CALLERS = {
  async xttps(dir, port, { scheme, ...chosen }) {
    const options = { ...(await xttpsCredentials(dir, 'client')), ...chosen }
    const origin = `${scheme}://127.0.0.1:${port}`
    const kept = []
    const first = async (client) => (await client.fetch(`${origin}/json`)).json()
    return {
      ...viaFetch(createClient(options).fetch, origin),
      async connect() {
        const client = createClient(options)
        const answer = await first(client)
        await client.close()
        return answer
      },
      // The HTTP carrier's sessions outlive their sockets, so one outer client serves them all.
      keep: () => first(kept[kept.push(createClient(scheme === 'http' ? { ...options, fetch } : options)) - 1]),
    }
  },

  undici(dir, port, settings) {
    const pool = new undici.Pool(`https://127.0.0.1:${port}`, { ...settings, connect: tlsCredentials(dir, 'client') })
    const pipelined = { idempotent: true, blocking: false }
    return {
      json: async () => (await pool.request({ ...pipelined, path: '/json', method: 'GET' })).body.json(),
      post: async () => (await pool.request({ ...pipelined, path: '/json', ...POST })).body.json(),
      bulk: async () => count((await pool.request({ path: BULK, method: 'GET', highWaterMark: 2 ** 20 })).body),
    }
  },

  fetch(dir, port, { builtIn }) {
    const dispatcher = new undici.Agent({ connections: 32, connect: tlsCredentials(dir, 'client') })
    return viaFetch(builtIn ? fetch : undici.fetch, `https://127.0.0.1:${port}`, { dispatcher })
  },

  http2(dir, port) {
    const session = connectHttp2(`https://127.0.0.1:${port}`, tlsCredentials(dir, 'client'))
    return {
      json: () => jsonOf(session.request({ ':path': '/json' })),
      post: () => jsonOf(session.request({ ':path': '/json', ':method': 'POST', ...POST.headers }).end(POST.body)),
    }
  },

  https(dir, port) {
    const options = {
      host: '127.0.0.1',
      port,
      agent: false,
      secureContext: createSecureContext(tlsCredentials(dir, 'client')),
    }
    const respond = async (path) => (await once(get({ ...options, path, noDelay: true }), 'response'))[0]
    return { connect: async () => jsonOf(await respond('/json')), bulk: async () => count(await respond(BULK)) }
  },

  async noise(_, port) {
    const { default: SecretStream } = await import('@hyperswarm/secret-stream')
    const keyPair = SecretStream.keyPair()
    return {
      async connect() {
        const stream = new SecretStream(true, connectTcp({ host: '127.0.0.1', port, noDelay: true }), { keyPair })
        stream.write(Buffer.from(POST.body))
        const [answer] = await once(stream, 'data')
        stream.end().on('error', () => {})
        return JSON.parse(answer)
      },
    }
  },
}
