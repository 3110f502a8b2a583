// Runs a built command thousands of times in one process, since as many processes would take ten minutes.
//   node driver.mjs COMMAND          prints the command's definitions
//   node driver.mjs COMMAND RUNS     runs each of a file's { args, env }, and ends its output with a NUL
import dns from 'node:dns'
import { readFileSync, writeSync } from 'node:fs'
import { Command } from 'commander'

const [name, file] = process.argv.slice(2)
const main = new URL(`../../../dist/commands/${name}.js`, import.meta.url)
const PATIENCE = 700

// No name is looked up. One that would have been has left the machine, and counts as output.
const { lookup } = dns
dns.lookup = (host, ...rest) => {
  if (host === '127.0.0.1') return lookup(host, ...rest)
  process.nextTick(rest.at(-1), Object.assign(new Error('no such name'), { code: 'ENOTFOUND' }))
  writeSync(2, `looked up ${host}\n`)
}

function describe(command, words) {
  const options = command.options
    .filter(({ required, optional }) => required || optional)
    .map(({ long, envVar, mandatory }) => ({ flag: long, variable: envVar, mandatory }))
  const positional = command.registeredArguments.map((argument) => argument.name())
  const below = command.commands.flatMap((child) => describe(child, [...words, child.name()]))
  return [{ words, options, positional }, ...below]
}

if (file) {
  const runs = JSON.parse(readFileSync(file, 'utf8'))
  const inherited = { ...process.env }
  let count = 0
  let timer
  const next = () => {
    clearInterval(timer)
    if (count > 0) process.stderr.write('\0')
    process.exitCode = 0
    const run = runs[count++]
    if (!run) return void process.off('beforeExit', next)
    process.argv.splice(2, Infinity, ...run.args)
    for (const variable of Object.keys(process.env)) delete process.env[variable]
    Object.assign(process.env, inherited, run.env)
    // A daemon that has started is stopped as an operator would.
    timer = setInterval(() => process.emit('SIGTERM'), PATIENCE).unref()
    setImmediate(() => import(`${main}?${count}`))
  }
  // A daemon that was stopped makes sure of its end, which here would be that of the later runs.
  process.exit = process.kill = () => undefined
  process.setMaxListeners(0).on('beforeExit', next)
} else {
  Command.prototype.parseAsync = async function () {
    console.log(JSON.stringify(describe(this, [])))
  }
  await import(main)
}
