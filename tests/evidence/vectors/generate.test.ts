// `npx vitest run tests/evidence/vectors --update` writes the file. A change to what is in it is a change of protocol.
import { expect, test, vi } from 'vitest'
import { fromHex, keyFromSeed } from 'xttps/crypto'
import { createRoot } from '../../support/pki.ts'
import { readVectors, spell } from './published.ts'
import { traceExchange, traceHandshake, traceRenewals, traceStream } from './trace.ts'

vi.mock('#backend', () => import('../../../crypto-core/backend/portable.ts'))

const now = Date.parse('2030-01-01T12:00:00Z')
const HOST = 'api.example.test'
const SESSIONS = [
  { group: 'x25519-mlkem768', carrier: 'tcp', cipher: 'aes-256-gcm', work: 'hashcash' },
  { group: 'x25519', carrier: 'http', cipher: 'aes-256-gcm', work: 'hashcash' },
  { group: 'x25519', carrier: 'websocket', cipher: 'chacha20-poly1305', work: 'sha2bday' },
  { group: 'p256', carrier: 'http', cipher: 'chacha20-poly1305', work: 'hashcash' },
]

test.each([
  ['protocol-v1.json', false],
  ['protocol-v1-short.json', true],
])('this release writes %s, byte for byte', async (file, short) => {
  const seeds = { root: '01'.repeat(32), api: '02'.repeat(32), alice: '03'.repeat(32) }
  const fixed = (subject) => ({
    subject,
    key: keyFromSeed('ed25519', fromHex(seeds[subject])),
    serial: seeds[subject].slice(32),
  })
  const { root, trust, issue } = await createRoot({ ...fixed('root'), now })
  const [server, client] = [await issue({ ...fixed('api'), dns: [HOST] }), await issue(fixed('alice'))]
  const sessions = []
  for (const session of SESSIONS) {
    const { group, carrier } = session
    const place = carrier === 'tcp' ? { port: 8088, path: '' } : { port: 443, path: '/.well-known/xttps' }
    const choice = { name: `${group} over ${carrier}`, ...session, dialled: { host: HOST, ...place } }
    const { keys, handshake } = await traceHandshake(choice, { now, trust, server, client, short })
    sessions.push({ ...choice, ...handshake, records: (carrier === 'http' ? traceExchange : traceStream)(keys, now) })
  }
  const written = {
    about:
      'Whole sessions of XTTPS version 1, as docs/design/protocol.md defines them. README.md explains each member.',
    now,
    root,
    server: { seed: seeds.api, chain: server.chain },
    client: { seed: seeds.alice, chain: client.chain },
    sessions,
  }
  await expect(spell(written)).toMatchFileSnapshot(file)
})

test('this release writes renewal-v1.json, byte for byte', async () => {
  const { root, sessions } = readVectors()
  const { name, cipher, random, values } = sessions.find(({ carrier }) => carrier === 'websocket')
  const fixed = (seed) => ({ key: keyFromSeed('ed25519', fromHex(seed)), serial: seed.slice(32) })
  const ca = await createRoot({ subject: 'root', ...fixed('01'.repeat(32)), now })
  expect(ca.root).toEqual(root)
  const seeds = { server: '04'.repeat(32), client: '05'.repeat(32) }
  const server = await ca.issue({ subject: 'api', dns: [HOST], ...fixed(seeds.server) })
  const client = await ca.issue({ subject: 'alice', ...fixed(seeds.client) })
  const keys = { connectionId: fromHex(random.connection_id), aead: cipher, secret: fromHex(values.session_secret) }
  const renewals = await traceRenewals(keys, { client, server })
  const written = {
    about: 'Renewals on one connection of protocol-v1.json. README.md explains each member.',
    session: name,
    server: { seed: seeds.server, chain: server.chain, renewals: renewals.server },
    client: { seed: seeds.client, chain: client.chain, renewals: renewals.client },
  }
  await expect(spell(written)).toMatchFileSnapshot('renewal-v1.json')
})
