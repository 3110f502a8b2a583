// Options that several commands share, so that each has one name, one parser and one description.
import { Option } from 'commander'
import { choice, list, text } from '../terminal/flags.ts'
import { passwordOption } from '../terminal/password.ts'
import { takesSecrets } from '../terminal/secrets.ts'
import { duration, filled, integer, repeated } from '../terminal/values.ts'

export function directoryOption(): Option {
  return text('--ca <dir>', "the authority's directory").env('XSSL_CA').default('./xssl-ca')
}

export function databaseOption(description = 'a PostgreSQL URL, in place of the recorded database'): Option {
  return takesSecrets(text('--database <url>', description).env('XSSL_DATABASE'))
}

export function signerOption(description = 'a file that names the program for a key in hardware (repeatable)'): Option {
  return new Option('--signer <file>', description)
    .env('XSSL_SIGNER')
    .argParser((value, earlier?: string[]) => repeated(filled(value), earlier))
}

export function newSignerOption(): Option {
  const description = 'the new key is in hardware, behind the program that this file names'
  return text('--new-signer <file>', description).conflicts(['algorithm', 'protect', 'keyPasswordFile'])
}

/** Accepted and unused, so that a script can pass the same options to every command. */
export function unused(option: Option): Option {
  return option.hideHelp()
}

/** For a command that reads the authority's records. */
export function authorityOptions(password: Option = unused(passwordOption())): Option[] {
  return [directoryOption(), databaseOption(), password, signerOption()]
}

/** For a command that signs with the authority's keys. */
export function signingOptions(): Option[] {
  return authorityOptions(passwordOption("the password of the authority's keys"))
}

/** For a command that changes the authority. */
export function noteOption(): Option {
  return text('--note <text>', "why, for the audit trail, such as a ticket's number")
}

export function issuerOption(): Option {
  return text(
    '--issuer <issuer>',
    'which issuer, by subject, serial, fingerprint or identity hash (default: the active one)',
  )
}

export function replacesOption(): Option {
  return text('--replaces <issuer>', 'the issuer whose leaves move to this one as they renew')
}

export function validForOption(usual: string): Option {
  return new Option('--valid-for <time>', `how long it lasts, as in 12h or 30d (default: ${usual})`).argParser(duration)
}

export function algorithmOption(): Option {
  return choice('--algorithm <name>', 'the kind of the new key', ['ed25519', 'ecdsa-p256', 'ml-dsa-65'])
}

export function outputOptions(): Option[] {
  return [
    text('-o, --out <prefix>', "the start of the files' names (default: the subject)"),
    new Option('--force', 'replace files that exist'),
  ]
}

export function outputFileOptions(description: string): Option[] {
  return [text('-o, --out <file>', description), new Option('--force', 'replace the file if it exists')]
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
    metadataOption(),
  ]
}

/** Metadata is public. Somebody may mean a URL or a signed statement to be in it, and nobody a key. */
function metadataOption(): Option {
  return takesSecrets(
    new Option('--meta <key=value>', 'metadata, as a pair or a JSON object (repeatable)').argParser(repeated),
    ({ value, kind }) =>
      (kind === 'a URL with a password' || kind === 'an OpenID Connect token') && /^(\{|[^=?]+=[^=])/.test(value),
  )
}

/** A subject may hold commas, so each takes a flag of its own. */
export function subjects(flags: string, description: string): Option {
  return new Option(flags, description).argParser((value, earlier?: string[]) => repeated(filled(value), earlier))
}

export function constraintOptions(): Option[] {
  return [
    new Option('--max-depth <n>', 'how many issuers may stand below it').argParser(integer(0, 16)),
    list('--permit-dns <name>', 'permit this name and those below it; a kind with no --permit-* is then forbidden'),
    list('--permit-ip <cidr>', 'permit this range'),
    list('--permit-role <role>', 'permit this role'),
    subjects('--permit-subject <subject>', 'permit only such subjects, where * stands for any characters'),
    subjects('--exclude-subject <subject>', 'forbid such subjects'),
    list('--exclude-dns <name>', 'forbid this name and those below it'),
    list('--exclude-ip <cidr>', 'forbid this range'),
  ].map((option) => option.helpGroup('Constraints on an issuer (all but the depth are repeatable):'))
}
