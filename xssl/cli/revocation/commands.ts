import { Argument, type Command, InvalidArgumentError, Option } from 'commander'
import { REVOCATION_REASONS } from '../../revocation/documents/types.ts'
import { adminOptions, choice, text } from '../../terminal/flags.ts'
import { takesSecrets } from '../../terminal/secrets.ts'
import { port } from '../../terminal/values.ts'
import { define, defineGroup, lazy, using } from '../define.ts'
import { identityOptions, remoteOptions } from '../operators/options.ts'
import {
  authorityOptions,
  issuerOption,
  noteOption,
  outputFileOptions,
  signingOptions,
  validForOption,
} from '../options.ts'

function headerName(name: string): string {
  if (/^[\w-]{1,64}$/.test(name)) return name
  throw new InvalidArgumentError("Give a header's name, such as X-Forwarded-For.")
}

/** A subject on record may look like a secret, and must still be revocable. One that is not on record is not shown. */
function takesSubjects<T extends Argument | Option>(holder: T): T {
  return takesSecrets(holder, ({ kind }) => kind === 'a URL with a password')
}

export function addRevocationCommands(program: Command): void {
  using(
    define(
      program,
      'revoke',
      'Revoke by subject, serial, fingerprint or file',
      'xssl revoke alice --reason key-compromise',
      'xssl revoke api.cert.json --reason superseded',
    ).addArgument(takesSubjects(new Argument('[target]'))),
    choice('--reason <reason>', 'why; key-compromise also bans the key', REVOCATION_REASONS),
    choice('--kind <kind>', 'reach only things of this kind', ['leaf', 'endorsement', 'intermediate', 'status']),
    takesSubjects(text('--subject <subject>', 'the target is a subject: all its live certificates')),
    text('--provider <name>', 'the target is all that this provider enrolled'),
    text('--made-by <operator>', "the target is all that came from this operator's tokens"),
    text('--serial <serial>', 'the target is a serial'),
    text('--fingerprint <digest>', 'the target is a fingerprint'),
    text('--file <file>', 'the target is a certificate or identity file'),
    authorityOptions(),
    noteOption(),
    remoteOptions(),
  ).action(lazy(async () => (await import('./revoke.ts')).revoke))

  using(
    define(
      program,
      'serve',
      'Run the service for revocation, enrolment, renewal and the log',
      'xssl serve --port 8700',
    ),
    new Option('--port <port>', "the port (default: that of the authority's URL, or 8700)").argParser(port),
    text('--host <address>', 'the address to listen on').default('127.0.0.1'),
    new Option('--client-header <name>', 'behind a proxy: the header whose last address is the client').argParser(
      headerName,
    ),
    identityOptions('take remote operations as this identity, and keep it renewed'),
    adminOptions('/metrics, which then leaves the public port, /health and /live'),
    signingOptions(),
  ).action(lazy(async () => (await import('./serve.ts')).serve))

  using(
    define(program, 'console', 'Serve a read-only page of the authority, on this machine only', 'xssl console'),
    new Option('--port <port>', 'the port on 127.0.0.1; 0 picks a free one').argParser(port).default(0),
    authorityOptions(),
  ).action(lazy(async () => (await import('./console.ts')).showConsole))

  using(
    define(
      program,
      'status [target]',
      'Report on the authority, or on a subject, serial, fingerprint or file',
      'xssl status',
      'xssl status alice',
      'xssl status alice.cert.json --trust root.cert.json',
    ),
    text(
      '--trust <file>',
      "ask the file's revocation service, and check its answer against these roots; with --remote, the roots that the service must prove itself to",
    ),
    text('--url <url>', 'with --trust: ask here (default: the URL in the certificate)'),
    authorityOptions(),
    remoteOptions({ trust: false }),
  ).action(lazy(async () => (await import('./status.ts')).status))

  const crl = defineGroup(
    program,
    'crl',
    'Export a revocation list, or merge one',
    'xssl crl export --out acme.crl.json',
    'xssl crl merge acme.crl.json',
  )
  using(
    define(
      crl,
      '[export]',
      "Sign the current list, which without --issuer carries every issuer's revocations",
      'xssl crl export --valid-for 180d --out root.crl.json',
      'xssl crl export --full --out acme.full.json',
    ),
    new Option('--full', 'all that withdraws trust, for a merge after a restore or below this root; not public'),
    issuerOption(),
    validForOption('the life of lists, 24h unless configured; with --full, no less than last time'),
    outputFileOptions('where to write it (default: standard output)'),
    signingOptions(),
  ).action(lazy(async () => (await import('./crl.ts')).exportList))
  using(
    define(
      crl,
      'merge <file>',
      "Take in a list or a full export: one made after the backup, or an offline root's",
      'xssl crl merge acme.crl.json',
    ),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./crl.ts')).mergeList))
}
