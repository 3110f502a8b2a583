import { type Command, InvalidArgumentError, Option } from 'commander'
import { text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import { takesSecrets } from '../../../xssl/terminal/secrets.ts'
import { repeated } from '../../../xssl/terminal/values.ts'
import { addClientOptions, carrierOption, MAX_WAIT, shortDuration, urlArgument } from '../options.ts'
import type { FetchFlags } from './flags.ts'
import { CONTENT_OPTIONS, type Piece } from './flags.ts'

/** Seconds as curl takes them, or a span with a unit. */
export function seconds(text: string): number {
  if (/^(\d+|\d*\.\d+)$/.test(text)) return Math.min(Math.ceil(Number(text) * 1000), MAX_WAIT)
  if (/^\d.*[a-z]$/i.test(text)) return shortDuration(text)
  throw new InvalidArgumentError('Give seconds, as in 30 or 0.5, or a span such as 2m.')
}

/** These values are meant for the server, so they may hold secrets. */
function sent(flags: string, description: string): Option {
  return takesSecrets(new Option(flags, description))
}

export function registerFetch(program: Command): void {
  const pieces: Piece[] = []
  const command = program
    .command('fetch')
    .description("call a URL over XTTPS, with curl's options")
    .addArgument(urlArgument('<url>', 'http(s)://, ws(s):// or xttps://; the scheme picks the carrier'))
    .optionsGroup('Request:')
    .option('-X, --request <method>', 'the method')
    .addOption(
      sent('-H, --header <header>', '"Name: value", or @FILE with one a line (repeatable)').argParser(repeated),
    )
  for (const [option, [flags, description]] of Object.entries(CONTENT_OPTIONS)) {
    command
      .addOption(sent(flags, description))
      .on(`option:${option}`, (value) => pieces.push({ option, value } as Piece))
  }
  command
    .option('-G, --get', 'put the data in the query, and use GET')
    .option('-I, --head', 'use HEAD, and show the headers')
    .option('-A, --user-agent <name>', 'the User-Agent header')
    .addOption(sent('-u, --user <user:password>', 'Basic authorization, for a service that also wants it'))
    .option('-L, --location', 'follow redirects')
    .option('--compressed', 'ask for a compressed response, and decode it')
    .option('-m, --max-time <seconds>', 'give up after this long; 0 never does', seconds)
    .optionsGroup('Response:')
    .addOption(text('-o, --output <file>', 'write to a file, which appears only once it is whole'))
    .addOption(text('--out <file>', 'as the other commands spell it').conflicts('output').hideHelp())
    .option('--force', 'replace the output if it exists')
    .option('-i, --include', 'put the status and headers before the body')
    .option('-w, --write-out <format>', 'print a line afterwards, as in "%{http_code}\\n"')
    .addOption(new Option('-f, --fail', 'exit 1, with no body, on a status of 400 or more').conflicts('failWithBody'))
    .option('--fail-with-body', 'the same, with the body')
    .option('-v, --verbose', "show each handshake step with its time, the server's chain and all headers")
    .option('-s, --silent', 'show no progress bar')
    // Errors are always shown and nothing is buffered, so these only let curl's command lines run.
    .addOption(new Option('-S, --show-error').hideHelp())
    .addOption(new Option('-N, --no-buffer').hideHelp())
    .addOption(new Option('-#, --progress-bar').hideHelp())
  addClientOptions(command)
    .addOption(carrierOption())
    .addHelpText(
      'after',
      examples(
        'export XTTPS_IDENTITY=alice.id.json XTTPS_TRUST=xssl-ca/root.cert.json',
        'xttps fetch -v http://localhost:8787/hello',
        `xttps fetch http://localhost:8787/users --json '{"name":"bob"}'`,
        'xttps fetch xttps://localhost/photos -F title=Harbour -F file=@harbour.jpg',
        'xttps fetch -fL http://localhost:8787/backup.tar -o backup.tar',
      ),
    )
    .action(async (url: string, flags: FetchFlags) => (await import('./run.ts')).runFetch(url, flags, pieces))
}
