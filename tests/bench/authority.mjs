// The authority at scale, on SQLite with every commit synced. Run after a build: node tests/bench/authority.mjs [part]
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { serve } from '@hono/node-server'
import { createAuthority, openAuthority, revocationService } from '../../dist/xssl/authority/index.js'
import { coreOf } from '../../dist/xssl/authority/state/core.js'
import { loadIssuers } from '../../dist/xssl/authority/state/issuers.js'
import { appendToLog } from '../../dist/xssl/authority/state/log.js'
import { addEntries } from '../../dist/xssl/authority/state/revocations.js'
import { consoleApp } from '../../dist/xssl/console/app.js'

const scratch = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
const create = (name, options) =>
  createAuthority(join(scratch, name), { name, url: 'http://127.0.0.1:8700', ...options })
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]
const serialOf = (index) => (Math.imul(index, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0').repeat(4)

async function time(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

function report(what, figure, met) {
  console.log(`${met ? 'ok  ' : 'MISS'} ${what}: ${figure}`)
  if (!met) process.exitCode = 1
}

/** Fills through the authority's own code for logs and lists, without the time that signing a million would take. */
async function fill(authority, count, write) {
  const { database } = coreOf(authority)
  const [root] = await loadIssuers(database)
  for (let start = 0; start < count; start += 10_000) {
    const entries = Array.from({ length: 10_000 }, (_, index) => ({
      serial: serialOf(start + index),
      reason: 'unspecified',
      time: root.certificate.valid_from,
      valid_to: root.certificate.valid_to,
    }))
    await database.upkeep((sql) => write({ ...sql, record() {} }, root, entries))
  }
}

async function issuing() {
  const authority = await create('issuing')
  const rates = []
  for (let round = 0; round < 7; round++) {
    const batch = Array.from({ length: 1000 }, (_, index) => ({
      subject: `node-${round}-${index}`,
      dns: [`n${index}.test`],
    }))
    rates.push(1e6 / (await time(() => authority.issueBatch(batch))))
  }
  report(
    'durable certificates a second, new keys included (target 1,000)',
    Math.round(median(rates)),
    median(rates) >= 1000,
  )
  await authority.close()
}

async function logging() {
  const logs = []
  for (const size of [100_000, 1_000_000]) {
    const authority = await create(`log-${size}`)
    await fill(authority, size, (sql, root, entries) =>
      appendToLog(
        sql,
        root,
        entries.map(({ valid_to: _, ...entry }) => ({ version: 1, kind: 'revocation', ...entry })),
      ),
    )
    logs.push({ size, authority, reader: await authority.log(), append: [], inclusion: [], consistency: [] })
  }
  for (let round = 0; round < 200; round++) {
    for (const log of logs) {
      const index = 1 + Math.floor(Math.random() * (log.size - 1))
      log.append.push(await time(() => appendOne(log.authority, round)))
      log.inclusion.push(await time(() => log.reader.inclusion(index, log.size)))
      log.consistency.push(await time(() => log.reader.consistency(index, log.size)))
    }
  }
  for (const work of ['append', 'inclusion', 'consistency']) {
    const [small, large] = logs.map((log) => median(log[work]))
    const figure = `${(large / small).toFixed(2)}x (${small.toFixed(2)} ms, ${large.toFixed(2)} ms)`
    report(`log ${work}, a million entries against 100,000 (target 2x)`, figure, large <= 2 * small)
  }
  for (const { authority } of logs) await authority.close()
}

async function appendOne(authority, index) {
  const { database } = coreOf(authority)
  const [root] = await loadIssuers(database)
  const entry = {
    version: 1,
    kind: 'revocation',
    serial: serialOf(index),
    reason: 'superseded',
    time: root.certificate.valid_from,
  }
  await database.upkeep((sql) => appendToLog(sql, root, [entry]))
}

async function announcing() {
  const authority = await create('revoking')
  await fill(authority, 100_000, (sql, root, entries) => addEntries(sql, root, entries, Date.now()))
  const batch = await authority.issueBatch(Array(10_000).fill({ subject: 'node' }))
  // The service has a connection of its own, so it learns of revocations as it would from another process.
  const served = await openAuthority(authority.dir)
  const service = revocationService(served)
  const server = serve({ fetch: service.fetch, hostname: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  const list = `http://127.0.0.1:${server.address().port}/crl/${batch[0].certificate.issuer_bind.identity_hash}`
  let events
  const first = await time(async () => {
    events = (await fetch(`${list}/events`)).body.pipeThrough(new TextDecoderStream()).getReader()
  })
  console.log(`     first list of 100,000 entries after a start: ${Math.round(first)} ms`)
  const nextNumber = async () => /data: (\d+)/.exec((await events.read()).value)[1]

  let number = await nextNumber()
  const [delays, sizes] = [[], []]
  for (const { fingerprint } of batch.slice(0, 20)) {
    const step = async () => {
      await authority.revoke(fingerprint)
      const announced = await nextNumber()
      sizes.push((await (await fetch(`${list}?since=${number}`)).arrayBuffer()).byteLength)
      number = announced
    }
    delays.push(await time(step))
  }
  const worst = Math.max(...delays)
  const figure = `median ${Math.round(median(delays))} ms, worst ${Math.round(worst)} ms`
  report('one more revocation written, announced and fetched (target 1 s)', figure, worst < 1000)
  report('its delta (target 2 KB)', `${Math.max(...sizes)} bytes`, Math.max(...sizes) < 2000)
  console.log(
    `     revoking a subject with 10,000 certificates: ${Math.round(await time(() => authority.revoke('node')))} ms`,
  )
  service.close()
  server.close()
  server.closeAllConnections()
  await Promise.all([authority.close(), served.close()])
}

/** Copies one real record, since only the number of rows matters and signing them would take half a minute. */
async function crowded(name, size = 100_000, options = {}) {
  const authority = await create(name, options)
  const { certificate } = await authority.issue({ subject: 'node', dns: ['node.example.test'], roles: ['reader'] })
  const { database } = coreOf(authority)
  const [row] = await database.query("SELECT * FROM xssl_certificates WHERE kind = 'leaf'")
  for (let start = 0; start < size; start += 1000) {
    const rows = Array.from({ length: 1000 }, (_, index) => {
      const [serial, subject] = [serialOf(start + index), `node-${start + index}`]
      const document = JSON.stringify({ ...certificate, serial, subject })
      const valid_to = row.valid_to - ((start + index) % 89) * 86_400_000
      return { ...row, position: 3 + start + index, valid_to, serial, subject, fingerprint: serial.repeat(2), document }
    })
    await database.upkeep((sql) => sql.insert('xssl_certificates', rows))
  }
  return authority
}

async function listing() {
  const authority = await crowded('crowded')
  const xssl = fileURLToPath(new URL('../../dist/bin/xssl.js', import.meta.url))
  const tellPeak = "data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS))"
  for (const flags of [[], ['--json']]) {
    const [times, peaks] = [[], []]
    const args = ['--import', tellPeak, xssl, 'list', '--ca', authority.dir, ...flags]
    const run = () => spawnSync(process.execPath, args, { maxBuffer: 2 ** 28 })
    for (let round = 0; round < 3; round++) times.push(await time(() => peaks.push((run().stderr * 1024) / 1e6)))
    const [took, peak] = [median(times), Math.max(...peaks)]
    const what = `${['xssl list', ...flags].join(' ')} of 100,000 (target 2 s and 150 MB)`
    report(what, `${Math.round(took)} ms, ${Math.round(peak)} MB`, took < 2000 && peak < 150)
  }

  const service = revocationService(authority)
  await service.request('/health')
  let counting = true
  const metrics = time(() => service.request('/metrics')).finally(() => {
    counting = false
  })
  const waits = []
  while (counting) waits.push(await time(() => new Promise(setImmediate).then(() => service.request('/health'))))
  const [worst, whole] = [Math.max(...waits), await metrics]
  const figure = `${(worst / whole).toFixed(2)}x (${Math.round(worst)} ms, ${Math.round(whole)} ms)`
  report('longest wait for /health, against the /metrics beside it (target 0.25x)', figure, worst < whole / 4)
  await authority.close()
}

/** Through the console's own routes. BENCH_DATABASES names two empty PostgreSQL databases, to measure those instead. */
async function browsing() {
  const databases = process.env.BENCH_DATABASES?.split(' ') ?? []
  const token = 'the-token-of-a-benchmark'
  const sides = []
  for (const [index, size] of [1000, 100_000].entries()) {
    const authority = await crowded(`console-${size}`, size, { database: databases[index] })
    if (databases[index]) await coreOf(authority).database.upkeep((sql) => sql.query('ANALYZE'))
    let app = consoleApp(authority, token)
    const local = { incoming: { socket: { remoteAddress: '127.0.0.1' } } }
    const view = async (query) => {
      const response = await app.request(`/view?${query}`, { headers: { authorization: `Bearer ${token}` } }, local)
      if (!response.ok) throw new Error(await response.text())
      return response.text()
    }
    // Warms the code up. A new app then starts with nothing counted.
    if (index === 0) for (let round = 0; round < 100; round++) await view('')
    app = consoleApp(authority, token)
    const first = await time(() => view(''))
    const counted = await time(async () => {
      while ((await view('')).includes('Counting…')) await new Promise((resolve) => setTimeout(resolve, 50))
    })
    sides.push({ authority, view, size, first, counted: first + counted })
  }
  const compare = (what, [small, large], target) => {
    const figure = `${(large / small).toFixed(1)}x (${small.toFixed(1)} ms, ${large.toFixed(1)} ms)`
    report(`console, 100,000 against 1,000: ${what} (target ${target} ms)`, figure, large < target)
  }
  compare(
    'first page',
    sides.map(({ first }) => first),
    250,
  )
  compare(
    'totals and timeline, in the background',
    sides.map(({ counted }) => counted),
    2000,
  )
  const queries = [
    ['newest page', () => '', 100],
    ['a page from the middle', (size) => `before=${size / 2}`, 100],
    ["one day's endings", () => `day=${Math.floor(Date.now() / 86_400_000) + 30}`, 100],
    ['a search that fills a page', () => 'q=reader', 100],
    ['a search that reads everything', () => 'q=no-such-name', 1000],
    ['a search by metadata that finds nothing', () => 'q=team%3Dops', 1000],
    ['sorted by end', () => 'order=end', 100],
    ['what ends within 30 days', () => 'within=30', 100],
    ['a status that nothing has', () => 'status=revoked', 1000],
  ]
  for (const [what, query, target] of queries) {
    const times = [[], []]
    for (let round = 0; round < 15; round++) {
      for (const [index, { view, size }] of sides.entries()) times[index].push(await time(() => view(query(size))))
    }
    compare(what, times.map(median), target)
  }
  for (const { authority } of sides) await authority.close()
}

try {
  const parts = [issuing, announcing, logging, listing, browsing].filter(({ name }) =>
    name.match(process.argv[2] ?? ''),
  )
  for (const part of parts) await part()
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
