import { type Command, InvalidArgumentError, Option } from 'commander'
import { passwordOption } from '../kit/password.ts'
import { examples } from '../kit/run.ts'
import { duration, integer } from '../kit/values.ts'

/** Starts a command. Each has an example in its help, and can report as JSON. A `[name]` may be left out. */
export function define(parent: Command, usage: string, description: string, ...sample: [string, ...string[]]): Command {
  return parent
    .command(usage.replace(/^\[(\w+)\]/, '$1'), { isDefault: usage.startsWith('[') })
    .description(description)
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples(...sample))
}

/** Starts a command that only holds others. */
export function defineGroup(parent: Command, name: string, description: string, ...sample: string[]): Command {
  return parent
    .command(name)
    .description(description)
    .addHelpText('after', examples(...sample))
}

/** Adds options, and gives the command back for chaining. */
export function using(command: Command, ...options: (Option | Option[])[]): Command {
  for (const option of options.flat()) command.addOption(option)
  return command
}

/** An action whose code is loaded only when it runs. It gets the command's arguments, then its options. */
export function lazy<Arguments extends unknown[]>(
  load: () => Promise<(...values: Arguments) => Promise<void>>,
): (...values: Arguments) => Promise<void> {
  return async (...values) => (await load())(...values)
}

/** An option that takes values one at a time or separated by commas. */
function list(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text: string, earlier: string[] = []) => {
    const values = text.split(',').map((value) => value.trim())
    // An unset shell variable must not read as "no constraint" or "no name".
    if (values.includes('')) throw new InvalidArgumentError('A value is empty.')
    return [...earlier, ...values]
  })
}

/** One of a few words, in any case and with `_` or nothing for `-`. */
export function choice(flags: string, description: string, words: readonly string[]): Option {
  const bare = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, '')
  return new Option(flags, description).choices(words).argParser((text: string) => {
    const word = words.find((each) => bare(each) === bare(text))
    if (word === undefined) throw new InvalidArgumentError(`Choose one of ${words.join(', ')}.`)
    return word
  })
}

/** Refuses the empty text that an unset shell variable leaves. */
export function filled(text: string): string {
  if (text.trim() === '') throw new InvalidArgumentError('It is empty.')
  return text
}

export function text(flags: string, description: string): Option {
  return new Option(flags, description).argParser(filled)
}

export function directoryOption(): Option {
  return text('--ca <dir>', "the authority's directory").env('XSSL_CA').default('./xssl-ca')
}

export function databaseOption(description = 'a PostgreSQL URL, in place of the recorded database'): Option {
  return text('--database <url>', description).env('XSSL_DATABASE')
}

/** Accepted and unused, so that a script can pass the same options to every command. */
export function unused(option: Option): Option {
  return option.hideHelp()
}

/** For a command that reads the authority's records. */
export function authorityOptions(password: Option = unused(passwordOption())): Option[] {
  return [directoryOption(), databaseOption(), password]
}

/** For a command that signs with the authority's keys. */
export function signingOptions(): Option[] {
  return authorityOptions(passwordOption("the password of the authority's keys"))
}

export function issuerOption(): Option {
  return text('--issuer <issuer>', 'which issuer, by subject, serial or identity hash (default: the active one)')
}

export function validForOption(usual: string): Option {
  return new Option('--valid-for <time>', `how long it lasts, as in 12h or 30d (default: ${usual})`).argParser(duration)
}

export function algorithmOption(): Option {
  return choice('--algorithm <name>', 'the kind of the new key', ['ed25519', 'ecdsa-p256', 'ml-dsa-65'])
}

export function outputOptions(): Option[] {
  return [
    text('--out <prefix>', "the start of the files' names (default: the subject)"),
    new Option('--force', 'replace files that exist'),
  ]
}

export function outputFileOptions(description: string): Option[] {
  return [text('--out <file>', description), new Option('--force', 'replace the file if it exists')]
}

export function protectOption(): Option {
  return new Option('--protect', 'ask for a password, and protect the new key with it')
}

export function profileOptions(usages = 'client or server'): Option[] {
  return [
    list('--dns <name>', 'a host name, or a wildcard such as *.example.test (repeatable)'),
    list('--ip <address>', 'an IP address (repeatable)'),
    list('--role <role>', 'a role (repeatable)'),
    list('--usage <usage>', `${usages} (default: client,server)`),
    new Option('--meta <key=value>', 'metadata, as a pair or a JSON object (repeatable)').argParser(
      (value: string, earlier: string[] = []) => [...earlier, value],
    ),
  ]
}

export function constraintOptions(): Option[] {
  return [
    new Option('--max-depth <n>', 'how many issuers may stand below it').argParser(integer(0, 16)),
    list('--permit-dns <name>', 'permit this name and those below it; a kind with no --permit-* is then forbidden'),
    list('--permit-ip <cidr>', 'permit this range'),
    list('--permit-role <role>', 'permit this role'),
    list('--exclude-dns <name>', 'forbid this name and those below it'),
    list('--exclude-ip <cidr>', 'forbid this range'),
  ].map((option) => option.helpGroup('Constraints on an issuer (all but the depth are repeatable):'))
}
