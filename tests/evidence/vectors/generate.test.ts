// `npx vitest run tests/evidence/vectors --update` writes the file. A change to what is in it is a change of protocol.
import { expect, test, vi } from 'vitest'
import { fromHex, keyFromSeed } from 'xttps/crypto'
import { createRoot } from '../../support/pki.ts'
import { spell } from './published.ts'
import { traceExchange, traceHandshake, traceStream } from './trace.ts'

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
