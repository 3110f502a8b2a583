// Checks the package as users get it: packed, linted, installed outside the checkout from its tarball and from a git
// URL (the last commit), and then taken through the README and the tutorial.
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { follow, samplesOf } from './run-snippets.mjs'

const scratch = mkdtempSync(join(tmpdir(), 'xttps-package-'))
const run = (program, parameters, cwd) =>
  execFileSync(program, parameters, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] })

/** Installs by the README's own line, with `source` in place of its tarball. */
async function installAndFollow(page, source) {
  const project = join(scratch, page.replace(/\W/g, '-'))
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "private": true }')
  const [, others] = /^npm install \S+\.tgz (.*)$/m.exec(readFileSync('README.md', 'utf8'))
  run('npm', ['install', '--prefer-offline', source, ...others.split(' ')], project)
  await follow(samplesOf(page), project)
  console.log(`${page} ran as written`)
}

try {
  const tarball = join(scratch, JSON.parse(run('npm', ['pack', '--json', '--pack-destination', scratch]))[0].filename)
  run(process.execPath, ['scripts/api-report.mjs', '--check'])
  execFileSync('npx', ['publint', 'run', '--strict', tarball], { stdio: 'inherit' })
  execFileSync('npx', ['attw', tarball, '--profile', 'esm-only', '--format', 'ascii'], { stdio: 'inherit' })
  await installAndFollow('docs/tutorial.md', tarball)
  await installAndFollow('README.md', `git+${pathToFileURL(process.cwd())}`)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
