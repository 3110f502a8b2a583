// What one revocation costs `xssl serve` in CPU time, with 5,000 verifiers subscribed over loopback.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { createAuthority } from 'xttps/authority'
import { encodeChain, parseTrust, Verifier } from 'xttps/xssl'

const VERIFIERS = Number(process.argv[2] ?? 5000)
const ROUNDS = 3
/** Makes the service tell its CPU time when asked. */
const METER = 'data:text/javascript,process.on("message",()=>process.send(process.cpuUsage()))'

const free = createServer().listen(0, '127.0.0.1')
await once(free, 'listening')
const url = `http://127.0.0.1:${free.address().port}`
await once(free.close(), 'close')

const scratch = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
const dir = join(scratch, 'ca')
const authority = await createAuthority(dir, { name: 'Bench', url })
const trust = parseTrust(await authority.roots())
const chains = []
for (let round = 0; round < ROUNDS; round++) {
  chains.push(encodeChain({ chain: (await authority.issue({ subject: `peer-${round}` })).chain }))
}

// The service limits each client address, so the verifiers are spread over several by a header.
const command = [fileURLToPath(new URL('../../dist/bin/xssl.js', import.meta.url)), 'serve', '--ca', dir]
const service = spawn(process.execPath, ['--import', METER, ...command, '--client-header', 'x-client'], {
  stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
})
process.on('exit', () => {
  service.kill('SIGKILL')
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 })
})
await once(service.stdout, 'data')

async function serviceTime() {
  service.send('')
  const [{ user, system }] = await once(service, 'message')
  return (user + system) / 1000
}

async function subscribe(index) {
  const headers = { 'x-client': `10.0.${index >> 8}.${index & 255}`, connection: 'close' }
  const named = (target, init) => fetch(target, { ...init, headers })
  const verifier = new Verifier({ shared: false, timeout: 60_000, fetch: named })
  const ends = []
  for (const chain of chains) {
    const peer = await verifier.verify(chain, { trust })
    ends.push(new Promise((resolve) => verifier.watch(peer, resolve)))
  }
  return ends
}

async function counted(pattern) {
  const text = await (await fetch(`${url}/metrics`)).text()
  return [...text.matchAll(pattern)].reduce((sum, [, count]) => sum + Number(count), 0)
}
const fetches = () => counted(/^xssl_requests_total\{route="\/crl\/:issuer",code="200"\} (\d+)/gm)

const ends = []
for (let first = 0; first < VERIFIERS; first += 100) {
  ends.push(
    ...(await Promise.all(Array.from({ length: Math.min(100, VERIFIERS - first) }, (_, at) => subscribe(first + at)))),
  )
}
for (let waits = 0; waits < 300 && (await counted(/^xssl_subscribers (\d+)/gm)) < VERIFIERS; waits++) await sleep(100)

const costs = []
for (let round = 0; round < ROUNDS; round++) {
  const [fetched, spent] = [await fetches(), await serviceTime()]
  await authority.revoke(`peer-${round}`)
  await Promise.all(ends.map((each) => each[round]))
  costs.push((await serviceTime()) - spent)
  console.log(`Round ${round + 1}: ${costs.at(-1).toFixed(0)} ms of CPU, ${(await fetches()) - fetched} lists fetched`)
}
const cost = costs.toSorted((a, b) => a - b)[ROUNDS >> 1]
console.log(
  `One revocation reaches ${VERIFIERS} verifiers for ${cost.toFixed(0)} ms, under 1000 ms: ${cost < 1000 ? 'met' : 'MISSED'}`,
)
process.exit(cost < 1000 ? 0 : 1)
