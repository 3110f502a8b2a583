// What the audit trail costs, and how fast it is read. Run after a build: node tests/bench/audit.mjs [rates|pages]
// It measures SQLite, and PostgreSQL too if BENCH_POSTGRES is the URL of a server on which it may create databases.
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import Libsql from 'libsql'
import pg from 'pg'
import * as today from 'xttps/authority'
import { enroll } from 'xttps/xssl'

const RELEASE = 'e4c6edd'
const LEAST_RATIO = 0.9
const ROUNDS = 41
const EVENTS = 1_000_000
const SERVICE = 'http://127.0.0.1:1'

const scratch = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]
const newDirectory = () => join(mkdtempSync(join(scratch, 'ca-')), 'ca')

async function time(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

function report(what, figure, met) {
  console.log(`${met ? 'ok  ' : 'MISS'} ${what}: ${figure}`)
  if (!met) process.exitCode = 1
}

async function onPostgres(url, statement) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(statement).finally(() => client.end())
}

function buildRelease() {
  const cwd = join(scratch, 'release')
  mkdirSync(cwd)
  execFileSync('tar', ['-x'], { cwd, input: execFileSync('git', ['archive', RELEASE], { maxBuffer: 2 ** 28 }) })
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'))
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd })
  writeFileSync(join(cwd, 'entry.mjs'), "export * from 'xttps/authority'")
  return import(pathToFileURL(join(cwd, 'entry.mjs')))
}

/** Each piece of work gives the milliseconds that its side's authority spent on it. */
async function contender({ createAuthority, revocationService }, database) {
  const authority = await createAuthority(newDirectory(), { name: 'Bench', url: SERVICE, database })
  const service = revocationService(authority, { limits: { writesPerSecond: 1e6, requestsPerSecond: 1e6 } })
  const subject = () => `node-${Math.random()}`
  const works = {
    issue: () => time(() => authority.issue({ subject: subject() })),
    'issueBatch of 20': () =>
      time(() => authority.issueBatch(Array.from({ length: 20 }, () => ({ subject: subject() })))),
    async enrolment() {
      let spent = 0
      async function fetch(url, init) {
        let response
        spent += await time(async () => {
          response = await service.request(url, init)
        })
        return response
      }
      await enroll({ ...(await authority.createToken({ subject: subject() })), fetch })
      return spent
    },
  }
  return { authority, works }
}

let released

/** The two take turns call by call, so that a busy machine or disk slows both alike. The lower quartiles count. */
async function rates(kind, createDatabase) {
  released ??= await buildRelease()
  const sides = [await contender(today, await createDatabase()), await contender(released, await createDatabase())]
  for (const name of Object.keys(sides[0].works)) {
    const times = [[], []]
    for (let turn = 0; turn < ROUNDS * (name.includes('Batch') ? 3 : 10); turn++) {
      for (const side of turn % 2 ? [0, 1] : [1, 0]) times[side].push(await sides[side].works[name]())
    }
    const [now, then] = times.map((each) => each.toSorted((a, b) => a - b)[each.length >> 2])
    const figure = `${(then / now).toFixed(2)}x (${now.toFixed(2)} ms, ${then.toFixed(2)} ms)`
    report(`${kind}, ${name}, rate against ${RELEASE} (target ${LEAST_RATIO}x)`, figure, then / now >= LEAST_RATIO)
  }
  for (const { authority } of sides) await authority.close()
}

/** An event a second, up to now. Half are one actor's and half one subject's, and the two never meet. */
async function fill(dir, database) {
  const document = JSON.stringify({
    version: 1,
    actor: { kind: 'holder', name: 'node', serial: 'a'.repeat(32) },
    serial: 'b'.repeat(32),
  })
  const statement = `WITH RECURSIVE series (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM series WHERE n <= ${EVENTS})
    INSERT INTO xssl_events (number, time, routine, action, target, actor, document)
    SELECT n, ${Date.now() - EVENTS * 1000} + CAST(n AS BIGINT) * 1000, 1, 'renew',
      CASE WHEN n % 2 = 0 THEN 'busy' ELSE 'node-' || n % 5000 END,
      CASE WHEN n % 2 = 1 THEN 'fleet' ELSE 'node-' || n % 5000 END, '${document}' FROM series`
  if (!database) {
    const file = new Libsql(join(dir, 'authority.db'))
    file.exec(`${statement}; PRAGMA wal_checkpoint(TRUNCATE)`)
    return file.close()
  }
  await onPostgres(database, `${statement}; ANALYZE`)
}

async function pages(kind, createDatabase) {
  const [dir, database] = [newDirectory(), await createDatabase()]
  await (await today.createAuthority(dir, { name: 'Bench', database })).close()
  await fill(dir, database)
  const filters = [
    '',
    '--json',
    `--before ${EVENTS / 2}`,
    '--since 10y',
    '--since 1s',
    '--since 1h --after 0',
    '--subject node-7',
    '--subject nobody',
    '--actor fleet',
    '--actor nobody',
    '--subject busy --since 1s',
    '--subject node-7 --actor fleet',
    '--subject busy --actor node-8',
    '--subject busy --actor fleet',
  ]
  for (const filter of filters) {
    const line = [resolve('dist/bin/xssl.js'), 'audit', '--ca', dir, ...filter.split(' ').filter(Boolean)]
    const times = []
    for (let round = 0; round < 3; round++)
      times.push(await time(() => execFileSync(process.execPath, line, { stdio: 'pipe' })))
    report(
      `${kind}, xssl audit ${filter} over a million (target 1 s)`,
      `${Math.round(median(times))} ms`,
      median(times) < 1000,
    )
  }
}

const server = process.env.BENCH_POSTGRES
const databases = []

async function newDatabase() {
  databases.push(`bench_${process.pid}_${databases.length}`)
  await onPostgres(server, `CREATE DATABASE ${databases.at(-1)}`)
  return new URL(databases.at(-1), server).href
}

try {
  for (const part of [rates, pages].filter(({ name }) => name.match(process.argv[2] ?? ''))) {
    await part('SQLite', () => undefined)
    if (server) await part('PostgreSQL', newDatabase)
  }
} finally {
  for (const name of databases) await onPostgres(server, `DROP DATABASE ${name} WITH (FORCE)`)
  rmSync(scratch, { recursive: true, force: true })
}
