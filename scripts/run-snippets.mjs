// Runs a page of the manual as a reader would, in a directory where the package is installed.
// A js block that starts with `// NAME` is saved under that name. Each line of an sh block is run: one that ends in `&`
// until it has printed something, and one with `# prints: TEXT` or `# fails: TEXT` must do that.
// Blocks of npm commands set up the installation, and are left to the caller.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

function runLine(line, cwd) {
  const [, outcome, text = ''] = /# (prints|fails): (.*)$/.exec(line) ?? []
  const { status, stdout, stderr } = spawnSync('bash', ['-c', line], { cwd, encoding: 'utf8', timeout: 60_000 })
  if ((status !== 0) === (outcome === 'fails') && (stdout + stderr).includes(text)) return
  throw new Error(`${line}\nended with ${status}:\n${stdout}${stderr}`)
}

export async function runSnippets(page, cwd) {
  const servers = []
  let count = 0
  try {
    for (const [, language, code] of page.matchAll(/^```(js|sh)\n([\s\S]*?)^```/gm)) {
      if (language === 'js') writeFileSync(join(cwd, /^\/\/ (\S+)/.exec(code)[1]), code)
      if (language === 'js' || code.startsWith('npm ')) continue
      for (const line of code.trim().split('\n')) {
        count++
        const command = /^([^#]*) &\s*(?:#.*)?$/.exec(line)?.[1]
        if (!command) runLine(line, cwd)
        else {
          const server = spawn('bash', ['-c', command], { cwd, detached: true })
          servers.push({ pid: server.pid, closed: once(server, 'close') })
          const signal = AbortSignal.timeout(60_000)
          await Promise.any([once(server.stdout, 'data', { signal }), once(server.stderr, 'data', { signal })])
        }
      }
    }
  } finally {
    for (const { pid, closed } of servers) {
      process.kill(-pid)
      await closed
    }
  }
  return count
}
