// How long the README's programs take to start, as whole processes. Run it with the Node to be measured, after a build:
//   node tests/bench/startup.mjs [rounds]
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer as createTlsServer } from 'node:https'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { xttps } from 'xttps/hono'
import { attach } from 'xttps/node'
import { samplesOf } from '../../scripts/run-snippets.mjs'
import { createCredentials, tlsCredentials, XSSL, xttpsCredentials } from './transport/credentials.mjs'

const ROUNDS = Number(process.argv[2] ?? 21)
const WARM_UP = 2
const root = fileURLToPath(new URL('../..', import.meta.url))
const cwd = mkdtempSync(join(tmpdir(), 'xttps-bench-'))
// NODE_OPTIONS and NODE_EXTRA_CA_CERTS slow every start alike, which would flatter the ratios.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(NODE_|XSSL_)/.test(name)))

const readme = (file) => samplesOf(join(root, 'README.md')).find((sample) => sample.file === file).code
const importsOf = (code) => code.match(/^import .*$/gm).join('\n')
const withoutOurs = (imports) => imports.replace(/^.*'xttps.*$/gm, '')

async function portOf(server) {
  if (!server.listening) await once(server, 'listening')
  return server.address().port
}

async function startAuthority() {
  const probe = createServer().listen(0, '127.0.0.1')
  const port = await portOf(probe)
  await once(probe.close(), 'close')
  createCredentials(cwd, `http://127.0.0.1:${port}`)
  const service = spawn(process.execPath, [XSSL, 'serve'], { cwd, env, stdio: ['ignore', 'pipe', 'ignore'] })
  await once(service.stdout, 'data')
  return service
}

async function startServers() {
  const app = new Hono()
  const tunnel = xttps({ app, ...(await xttpsCredentials(cwd, 'server')) })
  app.use(tunnel).get('/hello', (c) => c.text('hello'))
  const ours = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' })
  attach(tunnel, ours)
  const options = { ...tlsCredentials(cwd, 'server'), requestCert: true }
  const theirs = createTlsServer(options, (_, response) => response.end('hello')).listen(0, '127.0.0.1')
  return { ours: await portOf(ours), theirs: await portOf(theirs) }
}

function programs({ ours, theirs }) {
  const client = readme('client.mjs').replace('localhost:8787', `127.0.0.1:${ours}`).replace('alice', 'client')
  const tls = `import { readFileSync as read } from 'node:fs'
    const tls = { key: read('client.key'), cert: read('client.pem'), ca: read('ca.pem') }
    const url = 'https://127.0.0.1:${theirs}/hello'`
  return [
    {
      'A bare Node': '',
      "Importing the README's client": importsOf(readme('client.mjs')),
      "Importing the README's server": importsOf(readme('server.mjs')),
      'The same without XTTPS: Hono and its adapter': withoutOurs(importsOf(readme('server.mjs'))),
    },
    {
      'First answer by fetch over mutual TLS': `${tls}
        import { Agent, fetch } from 'undici'
        const dispatcher = new Agent({ connect: tls })
        console.log(await (await fetch(url, { dispatcher })).text())`,
      'First answer by node:https over mutual TLS': `${tls}
        import { get } from 'node:https'
        get(url, tls, (response) => response.pipe(process.stdout))`,
      "First answer to the README's client": client,
      'The same over the HTTP carrier': client.replace("carrier: 'auto'", ''),
    },
  ]
}

/** Until the program prints its answer, or else until it ends. */
async function time(file) {
  const started = performance.now()
  const child = spawn(process.execPath, [file], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] })
  let answered
  child.stdout.once('data', () => (answered = performance.now()))
  const [status] = await once(child, 'close')
  if (status !== 0) throw new Error(`${file} failed.`)
  return (answered ?? performance.now()) - started
}

/** Each is held against the first. */
async function race(group) {
  const samples = Object.entries(group).map(([name, code], index) => {
    writeFileSync(join(cwd, `${index}.mjs`), code)
    return { name, file: `${index}.mjs`, times: [] }
  })
  for (let round = 0; round < WARM_UP + ROUNDS; round++) {
    for (const { file, times } of round % 2 ? samples : samples.toReversed()) times.push(await time(file))
  }
  const medians = samples.map(({ times }) => times.slice(WARM_UP).sort((a, b) => a - b)[ROUNDS >> 1])
  for (const [index, { name }] of samples.entries()) {
    console.log(
      `${name.padEnd(48)}${medians[index].toFixed(1).padStart(7)} ms  ${(medians[index] / medians[0]).toFixed(2)}x`,
    )
  }
}

mkdirSync(join(cwd, 'node_modules'))
symlinkSync(root, join(cwd, 'node_modules/xttps'))
for (const name of ['hono', '@hono', 'undici']) {
  symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name))
}
const service = await startAuthority()
try {
  console.log(`Node ${process.version}, medians of ${ROUNDS} interleaved rounds`)
  for (const group of programs(await startServers())) await race(group)
} finally {
  service.kill()
  rmSync(cwd, { recursive: true, force: true })
}
process.exit()
