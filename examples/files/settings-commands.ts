import { resolve } from 'node:path'
import type { Command } from 'commander'
import { type CredentialOptions, originOf, say, withCredentials } from '../kit/cli.ts'
import { DEFAULT_PORT } from './remote.ts'
import { changeSettings, loadSettings, named } from './settings.ts'

function without<T>(items: T[], unwanted: T): T[] {
  return items.filter((item) => item !== unwanted)
}

function serverCommands(server: Command): void {
  withCredentials(server.command('add <name> <address>'))
    .description('save a server, with the identity and trust to use for it')
    .action((name: string, address: string, { identity, trust }: CredentialOptions) =>
      changeSettings(({ servers }) => {
        const url = originOf(address, DEFAULT_PORT)
        const at = servers.findIndex((saved) => saved.name === name)
        const paths = { identity: identity && resolve(identity), trust: trust && resolve(trust) }
        servers[at < 0 ? servers.length : at] = { name, url, ...paths }
      }),
    )
  server
    .command('use <name>')
    .description('make a server the default')
    .action((name: string) =>
      changeSettings((settings) => {
        const chosen = named(settings.servers, name, 'server')
        settings.servers = [chosen, ...without(settings.servers, chosen)]
      }),
    )
  server.command('remove <name>').action((name: string) =>
    changeSettings((settings) => {
      settings.servers = without(settings.servers, named(settings.servers, name, 'server'))
    }),
  )
  server.command('list', { isDefault: true }).action(async () => {
    const { servers } = await loadSettings()
    for (const [at, { name, url }] of servers.entries()) say(`${name}  ${url}${at === 0 ? '  (default)' : ''}`)
  })
}

function setCommands(set: Command): void {
  set
    .command('add <name> <paths...>')
    .description('add local files and folders to a set')
    .action((name: string, paths: string[]) =>
      changeSettings(({ sets }) => {
        if (!sets.some((saved) => saved.name === name)) sets.push({ name, paths: [] })
        const saved = named(sets, name, 'set')
        saved.paths = [...new Set([...saved.paths, ...paths.map((path) => resolve(path))])]
      }),
    )
  set
    .command('remove <name> [paths...]')
    .description('remove paths from a set, or the whole set')
    .action((name: string, paths: string[]) =>
      changeSettings((settings) => {
        const saved = named(settings.sets, name, 'set')
        saved.paths = saved.paths.filter((kept) => !paths.some((path) => resolve(path) === kept))
        if (paths.length === 0) settings.sets = without(settings.sets, saved)
      }),
    )
  set.command('list', { isDefault: true }).action(async () => {
    for (const { name, paths } of (await loadSettings()).sets) for (const path of paths) say(`${name}  ${path}`)
  })
}

export function settingsCommands(program: Command): void {
  serverCommands(program.command('server').description('list and change saved servers'))
  setCommands(program.command('set').description('list and change named sets of files'))
  program
    .command('downloads [folder]')
    .description('show or set the default download folder')
    .action(async (folder?: string) => {
      if (folder) await changeSettings((settings) => Object.assign(settings, { downloads: resolve(folder) }))
      say((await loadSettings()).downloads ?? 'The current folder')
    })
}
