// What the flood and sizing benchmarks share: credentials with a live revocation service, and child processes.
import { fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createCredentials, XSSL } from '../transport/credentials.mjs'

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

/** Runs `work`, and then ends every process that it started through the stage. */
export async function onStage(work) {
  const dir = mkdtempSync(join(tmpdir(), 'xttps-load-'))
  const children = []
  async function run(program, args) {
    const child = spawn(program, args, { cwd: dir })
    children.push(child)
    await Promise.race([once(child.stdout, 'data'), once(child.stderr, 'data')])
  }
  async function start(file, options) {
    const child = fork(new URL(file, import.meta.url), [JSON.stringify({ dir, ...options })], {
      execArgv: ['--expose-gc'],
    })
    children.push(child)
    const answer = async () => (await once(child, 'message', { signal: AbortSignal.timeout(120_000) }))[0]
    const ask = (question) => child.send(question) && answer()
    return { ...(await answer()), pid: child.pid, ask, stop: () => child.kill() }
  }
  try {
    const port = await freePort()
    createCredentials(dir, `http://127.0.0.1:${port}`)
    await run(process.execPath, [XSSL, 'serve', '--port', port])
    await work({ dir, run, start })
  } finally {
    for (const child of children) child.kill()
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 })
  }
}

/** Keeps `width` calls in flight for as long as `more` says, and counts them. */
export async function repeat(width, more, call) {
  let count = 0
  const lane = async () => {
    while (more(count)) await call(count++)
  }
  await Promise.all(Array.from({ length: width }, lane))
  return count
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]
