// One contender's client, in a process of its own: node client.mjs KIND DIR PORT OPTIONS.
import { CALLERS } from './callers.mjs'

const [kind, dir, port, json] = process.argv.slice(2)
const caller = await CALLERS[kind](dir, Number(port), JSON.parse(json))

async function round({ work, inFlight, milliseconds, most = 5_000_000 }) {
  const latencies = []
  let started = 0
  let bytes = 0
  const cpu = process.cpuUsage()
  const began = performance.now()
  async function lane() {
    for (let now = began; now - began < milliseconds && started++ < most; ) {
      const answer = await caller[work]()
      if (work === 'bulk') bytes += answer
      if (work === 'bulk' ? answer !== 2 ** 26 : typeof answer !== 'object') throw new Error(`Wrong answer: ${answer}`)
      const before = now
      now = performance.now()
      latencies.push(now - before)
    }
  }
  await Promise.all(Array.from({ length: inFlight }, lane))
  const seconds = (performance.now() - began) / 1000
  const { user, system } = process.cpuUsage(cpu)
  const sorted = Float64Array.from(latencies).sort()
  const at = (share) => sorted[Math.floor(sorted.length * share)] * 1000
  const done = sorted.length
  return {
    done,
    rate: (bytes / 2 ** 20 || done) / seconds,
    p50: at(0.5),
    p99: at(0.99),
    clientCpu: (user + system) / done,
  }
}

process.on('disconnect', () => process.exit())
process.on('message', async (request) => process.send(await round(request)))
// V8 sets its collection limits only after a first full collection, which any long-lived process has had.
globalThis.gc()
process.send('ready')
