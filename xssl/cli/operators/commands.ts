import { type Command, Option } from 'commander'
import { list, text } from '../../terminal/flags.ts'
import { define, defineGroup, lazy, using } from '../define.ts'
import { authorityOptions, noteOption, subjects } from '../options.ts'

export function addOperatorCommands(program: Command): void {
  const operator = defineGroup(
    program,
    'operator',
    'Say who may read, revoke and make tokens from afar',
    'xssl operator list',
  )
  using(
    define(
      operator,
      'add [file]',
      "Give rights to a certificate and its renewals, or to a provider's account",
      'xssl operator add oncall.cert.json --can read,revoke',
      "xssl operator add platform.cert.json --can token --permit-subject 'svc/*' --permit-role reader",
      'xssl operator add --oidc-issuer https://accounts.google.com --sub 1042 --name alice --can read',
    ),
    list('--can <right>', 'read, revoke or token (repeatable)').makeOptionMandatory(),
    text('--oidc-issuer <url>', "in place of a file: the account's provider, as its tokens name it"),
    text('--sub <sub>', 'with that: the claim sub of the account'),
    text('--name <name>', 'what to call the operator (default: the subject)'),
    new Option('--force', 'replace the operator of this name'),
    [
      subjects('--permit-subject <subject>', 'such subjects, where * stands for any characters'),
      list('--permit-dns <name>', 'this name and those below it'),
      list('--permit-ip <cidr>', 'this range'),
      list('--permit-role <role>', 'this role'),
    ].map((option) => option.helpGroup("All that the operator's tokens may say (each repeatable):")),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./manage.ts')).add))
  using(define(operator, 'list', 'List the operators', 'xssl operator list'), authorityOptions()).action(
    lazy(async () => (await import('./manage.ts')).list),
  )
  using(
    define(
      operator,
      'remove <name>',
      "End an operator's rights, and cancel its unused tokens",
      'xssl operator remove oncall',
    ),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./manage.ts')).remove))
  using(
    define(
      operator,
      'confirm <name>',
      'Give an operator its rights back after a restore',
      'xssl operator confirm oncall',
    ),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./manage.ts')).confirm))
}
