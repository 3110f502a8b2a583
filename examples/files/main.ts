import { Command, Option } from 'commander'
import { between, run, withAddress, withCredentials } from '../kit/cli.ts'
import { ls, pull, push } from './client.ts'
import { receive } from './relay/receive.ts'
import { relayRoutes } from './relay/routes.ts'
import { send } from './relay/send.ts'
import { DEFAULT_PORT } from './remote.ts'
import { fileRoutes, type ServerOptions, type ShareOptions, serveRoutes } from './server.ts'
import { settingsCommands } from './settings-commands.ts'
import { parseSize } from './sizes.ts'

interface RelayOptions extends ServerOptions {
  codeLifetime: number
}

const program = new Command('files').description('Move files between certified peers.').exitOverride()
program.addHelpText(
  'after',
  '\nExample:\n  files serve shared --identity api.id.json\n  files push photos --identity alice.id.json',
)

/** Gathers an option that is repeated, or holds commas. */
function gather(typed: string, earlier: string[] = []): string[] {
  return [...earlier, ...typed.split(',').map((item) => item.trim())]
}

function serverCommand(usage: string, description: string): Command {
  return withAddress(program.command(usage).description(description), DEFAULT_PORT)
    .option('--allow <ranges>', 'admit only these addresses, such as 10.0.0.0/8,::1', gather)
    .option('--code-lifetime <seconds>', 'how long the relay keeps a code', between(1, 86_400), 600)
}

function clientCommand(usage: string, description: string): Command {
  const command = withCredentials(program.command(usage).description(description))
  return command.option('-s, --server <name|address>', 'a saved server or an address (default: the first saved)')
}

const force = new Option('--force', 'replace files that exist with other content')
const retries = new Option('--retries <count>', 'how often to reconnect').argParser(between(0, 1000)).default(10)
const set = new Option('--set <names>', 'add saved sets of files').argParser(gather)
const downloads = new Option('--to <folder>', 'where to save (default: see `files downloads`)')

serverCommand('serve <folder>', 'serve a folder')
  .option('--read <roles>', 'who may list and pull (default: reader,writer)', gather)
  .option('--write <roles>', 'who may push (default: writer)', gather)
  .addOption(new Option('--max-size <size>', 'the largest push').argParser(parseSize).default(2 ** 36, '64GiB'))
  .option('--relay', 'also be a relay')
  .action(async (folder: string, options: RelayOptions & ShareOptions & { relay?: boolean }) => {
    const { read = ['reader', 'writer'], write = ['writer'], maxSize } = options
    const routes = [await fileRoutes(folder, { read, write, maxSize })]
    if (options.relay) routes.push(relayRoutes(options.codeLifetime * 1000))
    await serveRoutes(folder, routes, options)
  })

serverCommand('relay', 'join senders to receivers, without seeing their files').action((options: RelayOptions) =>
  serveRoutes('a relay', [relayRoutes(options.codeLifetime * 1000)], options),
)

clientCommand('ls [path]', "list a server's folder").option('--json', 'print JSON').action(ls)

clientCommand('push [paths...]', 'copy files and folders to a server')
  .option('--to <folder>', 'the folder on the server')
  .addOption(set)
  .addOption(force)
  .addOption(retries)
  .action(push)

clientCommand('pull <paths...>', 'copy files and folders from a server')
  .addOption(downloads)
  .addOption(force)
  .addOption(retries)
  .action(pull)

clientCommand('send [paths...]', 'print a code, and give the files to whoever brings it to the relay')
  .option('--for <name>', 'refuse any other receiver')
  .addOption(set)
  .action(send)

clientCommand('receive <code>', 'get the files that a code stands for')
  .option('--from <name>', 'refuse any other sender')
  .option('-y, --yes', 'accept without asking')
  .addOption(downloads)
  .addOption(force)
  .action(receive)

settingsCommands(program)
await run(program)
