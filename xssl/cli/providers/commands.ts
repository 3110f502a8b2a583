import { type Command, Option } from 'commander'
import { text } from '../../terminal/flags.ts'
import { repeated } from '../../terminal/values.ts'
import { define, defineGroup, lazy, using } from '../define.ts'
import { remoteOptions } from '../operators/options.ts'
import { authorityOptions, issuerOption, noteOption, profileOptions, unused, validForOption } from '../options.ts'

export function addProviderCommands(program: Command): void {
  addRuleCommands(
    defineGroup(program, 'provider', 'Trade OpenID Connect tokens for certificates', 'xssl provider list'),
  )
  addBarCommands(defineGroup(program, 'bar', 'Keep subjects from enrolling through providers', 'xssl bar lift alice'))
}

function addRuleCommands(provider: Command): void {
  using(
    define(
      provider,
      'add <name>',
      'Add a rule. In its subject, names, roles and metadata, {claim} stands for a claim',
      "xssl provider add ci --oidc-issuer https://token.actions.githubusercontent.com --audience xssl --match 'repository=acme/*' --subject 'ci/{repository}' --role deploy",
    ),
    text('--oidc-issuer <url>', 'the provider, exactly as its tokens name it').makeOptionMandatory(),
    text('--audience <audience>', 'whom its tokens must be for (default: the client ID)'),
    new Option('--match <claim=pattern>', 'what a claim must be, where * is any text (repeatable)').argParser(repeated),
    text('--subject <template>', "the certificate's subject").makeOptionMandatory(),
    profileOptions(),
    new Option(
      '--role-map <claim=value=role>',
      'a role for tokens whose claim lists that value (repeatable)',
    ).argParser(repeated),
    validForOption('1h'),
    text('--jwks <file>', "the provider's public keys (default: those that it publishes)"),
    text('--jwks-url <url>', 'where to fetch those keys, in place of discovery'),
    text('--client-id <id>', 'let people sign in as this client of the provider'),
    text('--client-secret <secret>', "an installed application's secret, which the service tells to anybody"),
    text('--scope <scope>', 'what signing in asks for (default: openid email profile)'),
    issuerOption(),
    new Option('--force', 'replace the provider of this name'),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./rules.ts')).add))
  using(
    define(provider, 'list', 'List the rules, in the order in which they are tried', 'xssl provider list'),
    authorityOptions(),
  ).action(lazy(async () => (await import('./rules.ts')).list))
  using(
    define(provider, 'remove <name>', 'Remove a rule', 'xssl provider remove ci'),
    authorityOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./rules.ts')).remove))
  using(
    define(
      provider,
      'test [name]',
      'Explain what a token would get, or why it would get nothing',
      'xssl provider test --oidc-token-file token',
    ),
    text('--oidc-token-file <file>', 'the token').makeOptionMandatory(),
    authorityOptions(),
  ).action(lazy(async () => (await import('./rules.ts')).test))
}

function addBarCommands(bar: Command): void {
  using(define(bar, 'list', 'List the barred subjects', 'xssl bar list'), authorityOptions(), remoteOptions()).action(
    lazy(async () => (await import('./bars.ts')).list),
  )
  using(
    define(bar, 'add <subject>', 'Bar a subject and its accounts, and revoke nothing', 'xssl bar add alice'),
    authorityOptions(),
    noteOption(),
    remoteOptions(),
  ).action(lazy(async () => (await import('./bars.ts')).add))
  using(
    define(bar, 'lift <subject>', 'Let a subject enrol again', 'xssl bar lift alice'),
    authorityOptions(),
    noteOption(),
    remoteOptions().map(unused),
  ).action(lazy(async () => (await import('./bars.ts')).lift))
}
