// Follows a page of the manual as a reader would, in a directory where the package is installed.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

/** The ports that samples listen on. */
const PORTS = [8000, 8080, 8088, 8700, 8703, 8787, 9090]
const PATIENCE = 90_000
const [FAILED, DONE] = ['[the command failed]', '[the block ended]']

/** The fenced blocks of a page. `mark` is the word after the language, and `file` the NAME of a first line `// NAME`. */
export function samplesOf(page) {
  return readFileSync(page, 'utf8')
    .split(/^(?=## )/m)
    .flatMap((text) =>
      [...text.matchAll(/^[ >]*(`{3,}|~{3,})(\w*) ?(.*)\n([\s\S]*?)^[ >]*\1/gm)].map(([, , language, mark, code]) => {
        const file = /^\/\/ (\S+\.\w+)\n/.exec(code)?.[1]
        return { page, section: text.split('\n')[0], language, mark, code, file }
      }),
    )
}

/** Fails where another program has a port, so that no sample talks to a stranger. */
async function checkPorts() {
  for (const host of ['127.0.0.1', 'localhost']) {
    for (const port of PORTS) {
      const server = createServer().listen(port, host)
      await once(server, 'listening')
      await once(server.close(), 'close')
    }
  }
}

/** Only lines with `# fails: TEXT` may fail, and they and those with `# prints: TEXT` must print it, in that order. */
function judge(code, output) {
  const wanted = [...code.matchAll(/# (prints|fails): (.*)$/gm)].flatMap(([, how, text]) =>
    how === 'fails' ? [text, FAILED] : [text],
  )
  const found = wanted.reduce((from, text) => (from < 0 ? from : output.indexOf(text, from)), 0) >= 0
  const failures = output.split(FAILED).length - 1
  if (!found || failures !== wanted.filter((text) => text === FAILED).length) throw new Error(`${code}\n${output}`)
}

/**
 * Saves each sample that names a file, and pastes each shell block whole into one bash. Nothing waits within a block.
 * Between blocks, a reader would see each server announce itself, and so does this.
 */
export async function follow(samples, cwd, variables = {}) {
  await checkPorts()
  const inherited = Object.entries(process.env).filter(([name]) => !/^(xssl|xttps)_|_proxy$/i.test(name))
  const env = { ...Object.fromEntries(inherited), NO_COLOR: '1', npm_config_offline: 'true', ...variables }
  const bash = spawn('bash', { cwd, env, detached: true, stdio: ['pipe', 'pipe', 'inherit'] })
  const closed = once(bash, 'close')
  let output = ''
  bash.stdout.setEncoding('utf8').on('data', (text) => {
    output += text
  })
  bash.stdin.write(`exec 2>&1; set -o pipefail; shopt -s expand_aliases; trap 'echo "${FAILED}"' ERR\n`)

  async function until(isMet, what) {
    for (const deadline = Date.now() + PATIENCE; !isMet(); await sleep(20)) {
      if (Date.now() > deadline) throw new Error(`${what}\n${output}`)
    }
  }
  async function paste(code) {
    output = ''
    bash.stdin.write(`${code}echo "${DONE}"\n`)
    await until(() => output.includes(DONE), `${code}did not end:`)
    judge(code, output)
    const count = (text, pattern) => text.match(pattern)?.length ?? 0
    await until(
      () => count(output, /^.*(listening|serving|console is at)/gim) >= count(code, / &$/gm),
      `${code}started no server:`,
    )
  }
  const hashOf = (_, file) => [JSON.parse(readFileSync(join(cwd, file), 'utf8'))].flat()[0].identity_hash

  try {
    for (const { language, mark, code, file } of samples) {
      if (file) writeFileSync(join(cwd, file), code.replace(/<hash of (\S+)>/g, hashOf))
      else if (language === 'sh' && mark !== 'not-run') await paste(code)
    }
  } finally {
    process.kill(-bash.pid, 'SIGKILL')
    await closed
  }
}
