// Enrolment by OpenID Connect on one node, on SQLite with every commit synced. Run after a build:
// node tests/bench/oidc.mjs [rate|day]
import { generateKeyPairSync, sign } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { serve } from '@hono/node-server'
import { generateKey } from '../../dist/crypto-core/index.js'
import { createAuthority, revocationService } from '../../dist/xssl/authority/index.js'
import { recordEnrolment } from '../../dist/xssl/authority/oidc/enrol.js'
import { coreOf } from '../../dist/xssl/authority/state/core.js'
import { sealRequest } from '../../dist/xssl/enrolment/oidc/messages.js'

const HOUR = 3_600_000
const scratch = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]
const create = (name, now) => createAuthority(join(scratch, name), { name, url: 'http://127.0.0.1:8700', now })

async function time(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

function report(what, figure, met) {
  console.log(`${met ? 'ok  ' : 'MISS'} ${what}: ${figure}`)
  if (!met) process.exitCode = 1
}

/** Requests are sealed beforehand, since that is the clients' work. Each has its own RS256 token and key. */
async function rate() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  const iss = 'https://cluster.example.test'
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  function token(sub) {
    const iat = Math.floor(Date.now() / 1000)
    const input = `${part({ alg: 'RS256' })}.${part({ iss, aud: 'xssl', sub, iat, exp: iat + 600 })}`
    return `${input}.${sign('sha256', Buffer.from(input), privateKey).toString('base64url')}`
  }
  const authority = await create('rate')
  const jwks = { keys: [publicKey.export({ format: 'jwk' })] }
  const rule = { name: 'pods', oidcIssuer: iss, audience: 'xssl', jwks, match: { sub: 'pod-*' }, subject: 'k8s/{sub}' }
  await authority.addProvider(rule)
  const service = revocationService(authority, { limits: { writesPerSecond: 1e6, requestsPerSecond: 1e6 } })
  const server = serve({ fetch: service.fetch, hostname: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  const agent = new Agent({ keepAlive: true })
  const call = (route, body) =>
    new Promise((resolve, reject) => {
      const url = `http://127.0.0.1:${server.address().port}/oidc/${route}`
      request(url, { agent, method: body ? 'POST' : 'GET' }, (response) =>
        response.resume().on('end', () => (response.statusCode === 200 ? resolve() : reject(response.statusCode))),
      )
        .on('error', reject)
        .end(body)
    })
  const { key } = await (await service.request('/oidc/offer')).json()
  for (const algorithm of ['ed25519', 'ecdsa-p256']) {
    const rates = []
    for (let round = 0; round < 5; round++) {
      const bodies = []
      for (let index = 0; index < 400; index++) {
        const { envelope } = await sealRequest(key, { token: token(`pod-${index}`) }, generateKey(algorithm))
        bodies.push(JSON.stringify(envelope))
      }
      const queue = bodies.values()
      const client = async () => {
        for (const body of queue) await call('offer').then(() => call('enroll', body))
      }
      rates.push((1000 * bodies.length) / (await time(() => Promise.all(Array.from({ length: 32 }, client)))))
    }
    report(`enrolments a second, ${algorithm} keys (target 200)`, Math.round(median(rates)), median(rates) >= 200)
  }
  agent.destroy()
  server.close()
  await authority.close()
}

/** Stores copies of one real record through enrolment's own code, without the time that signing them would take. */
async function fleet(hours) {
  let offset = 0
  const now = () => Date.now() + offset
  const authority = await create(`fleet-${hours}`, now)
  await authority.issue({ subject: 'pod', validFor: HOUR })
  const rule = { name: 'pods', oidcIssuer: 'https://cluster.example.test' }
  const { database } = coreOf(authority)
  const [{ position, log_index, ...model }] = await database.query(
    "SELECT * FROM xssl_certificates WHERE kind = 'leaf'",
  )
  for (let start = 0; start < hours * 10_000; start += 1000) {
    await database.write(async (sql) => {
      for (let index = start; index < start + 1000; index++) {
        offset += HOUR / 10_000
        const serial = (Math.imul(index, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0').repeat(4)
        const names = { serial, fingerprint: serial.repeat(2), identity_hash: serial.repeat(2) }
        const record = { ...model, ...names, subject: `pod-${index % 10_000}`, valid_to: now() + HOUR }
        await recordEnrolment(sql, record, rule, { sub: record.subject, iat: now() / 1000 }, now())
      }
    })
  }
  return authority
}

/** Against the same fleet after its first hour, when each workload has enrolled once. */
async function day() {
  const both = [await fleet(1), await fleet(24)]
  const operations = {
    issue: [101, (authority) => authority.issue({ subject: 'alice' })],
    status: [15, (authority) => authority.status()],
    'the revocation list': [101, (authority) => authority.exportList()],
    list: [7, (authority) => authority.list()],
  }
  for (const [name, [rounds, work]] of Object.entries(operations)) {
    const times = [[], []]
    for (let round = 0; round < 2 * rounds; round++) times[round % 2].push(await time(() => work(both[round % 2])))
    const [before, after] = times.map(median)
    const figure = `${(after / before).toFixed(2)}x (${before.toFixed(1)} ms, ${after.toFixed(1)} ms)`
    report(`${name}, after a day against after an hour (target 1.25x)`, figure, after < 1.25 * before)
  }
  await Promise.all(both.map((authority) => authority.close()))
}

try {
  for (const part of [rate, day].filter(({ name }) => name.match(process.argv[2] ?? ''))) await part()
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
