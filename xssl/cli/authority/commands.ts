import { type Command, Option } from 'commander'
import { text } from '../../terminal/flags.ts'
import { passwordOption } from '../../terminal/password.ts'
import { duration } from '../../terminal/values.ts'
import { define, defineGroup, lazy, using } from '../define.ts'
import {
  algorithmOption,
  authorityOptions,
  constraintOptions,
  databaseOption,
  directoryOption,
  issuerOption,
  newSignerOption,
  noteOption,
  protectOption,
  replacesOption,
  signerOption,
  signingOptions,
  unused,
  validForOption,
} from '../options.ts'

export function addAuthorityCommands(program: Command): void {
  using(
    define(program, 'init', 'Create an authority', 'xssl init --name "Acme" --url http://127.0.0.1:8700'),
    text('--name <name>', "the root's subject"),
    text('--identity <file>', "in place of --name: only keep and publish this peer's endorsements"),
    text('--url <url>', 'where peers will reach `xssl serve`; it goes into every certificate'),
    algorithmOption(),
    validForOption('10y'),
    directoryOption(),
    databaseOption('keep the records in this PostgreSQL database (default: SQLite)'),
    passwordOption('protect the keys with the password in this file'),
    protectOption(),
    signerOption("the root's key is in hardware, behind the program that this file names"),
    constraintOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./init.ts')).init))

  using(
    define(
      program,
      'configure',
      "Change the service's URL, the life of lists or of routine events, or an issuer's successor",
      'xssl configure --url http://ca.example.test:8700',
      'xssl configure --list-life 10m',
      'xssl configure --issuer "Acme 2027" --replaces "Acme 2022"',
    ),
    text('--url <url>', 'where peers will reach `xssl serve` from now on'),
    new Option('--list-life <time>', 'how long each list lasts, from 1m to 24h').argParser(duration),
    new Option('--audit-retention <time>', 'how long the audit trail keeps enrolments and renewals').argParser(
      duration,
    ),
    replacesOption(),
    issuerOption(),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./configure.ts')).configure))

  const root = defineGroup(program, 'root', 'Replace the root without downtime', 'xssl root rotate', 'xssl root retire')
  using(
    define(root, 'rotate', 'Start a new root, cross-signed by the old one', 'xssl root rotate --name "Acme 2"'),
    text('--name <name>', "the new root's subject (default: the old one's)"),
    new Option('--no-cross-sign', 'leave the old root out of it, as when its key is lost or stolen'),
    algorithmOption(),
    newSignerOption(),
    validForOption('10y'),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./root.ts')).rotate))
  using(
    define(root, 'retire', 'Take the old root out of root.cert.json', 'xssl root retire'),
    text('--issuer <issuer>', 'which root, by serial or identity hash (default: the oldest)'),
    new Option('--force', 'retire it although live certificates depend on it'),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./root.ts')).retire))
  using(
    define(root, 'announce', 'Sign a change of roots that followers have not heard of', 'xssl root announce'),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./root.ts')).announce))

  using(
    define(
      program,
      'password',
      "Set, change or remove the keys' password",
      'xssl password --new-password-file new.txt',
    ),
    text('--new-password-file <file>', 'the new password (default: a prompt)'),
    new Option('--remove', 'leave the keys unprotected').conflicts('newPasswordFile'),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./password.ts')).changePassword))

  using(
    define(
      program,
      'backup [file]',
      'Save records and keys in one file, even while serving',
      'xssl backup acme.backup',
    ),
    text('-o, --out <file>', 'the same as [file] (default: a name with the date and time)'),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./backup.ts')).backup))

  using(
    define(program, 'restore <file>', 'Make an authority from a backup', 'xssl restore acme.backup --ca ./xssl-ca'),
    directoryOption(),
    unused(passwordOption()),
    noteOption(),
  ).action(lazy(async () => (await import('./backup.ts')).restore))

  using(
    define(
      program,
      'adopt <file...>',
      'Record certificates issued after the backup, or take in the directory of a successor',
      'xssl adopt collected/*.cert.json',
      'xssl adopt next-ca --ca online-ca',
    ),
    replacesOption(),
    signingOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./backup.ts')).adopt))

  using(
    define(
      program,
      'migrate',
      'Move the records to PostgreSQL',
      'xssl migrate --database postgres://xssl@db.internal/xssl',
    ),
    databaseOption('the empty PostgreSQL database to move to').makeOptionMandatory(),
    directoryOption(),
    unused(passwordOption()),
    noteOption(),
  ).action(lazy(async () => (await import('./migrate.ts')).migrate))
}
