import type { Step } from '../world.ts'
import { adopt, endorse, enrol, issue, issueForbidden, redeem, renew, token } from './holders.ts'
import * as issuers from './issuers.ts'
import * as operating from './operating.ts'
import * as operators from './operators.ts'
import * as revoking from './revoking.ts'
import * as signOn from './sign-on.ts'

export const STEPS: Record<string, Step> = {
  ...{ adopt, endorse, enrol, issue, issueForbidden, redeem, renew, token },
  ...issuers,
  ...operating,
  ...operators,
  ...revoking,
  ...signOn,
}

/** In every history. A name that is repeated is drawn more often. */
export const BASICS = 'issue issue renew renew revokeSerial revokeSubject intermediate wait'

/** A history draws on a few of these. With all at once, it would seldom take two related steps in a row. */
export const THEMES = {
  tokens: 'token token token redeem redeem enrol',
  providers: 'addProvider signOn signOn signOnPinned signOnPinned removeProvider',
  bars: 'addProvider signOn signOn signOnRenamed bar liftBar',
  constraints: 'constrainedIntermediate constrainedIntermediate issueForbidden addProvider signOn signOn',
  succession: 'intermediate replace revokeIssuer renew',
  rotation: 'rotate rotate retire retire retire revokeRenewal token',
  following: 'rotate rotate retire retire wakeFollower revertTrustFile backup restore removeKey',
  restores: 'backup backup restore restore restore adopt adopt revokeRenewal',
  files: 'exportFile merge merge backup restore',
  delegation: 'adoptDeadIssuer mergeDeadList revokeIssuer',
  keys: 'removeKey removeKey returnKeys statusSigner wait',
  passwords: 'changePassword restart statusSigner',
  urls: 'changeUrl switchOffUrls switchOffUrls wait',
  clocks: 'clockJump restart',
  endorsements: 'endorse endorse',
  operators: 'addOperator removeOperator renewOperator remoteToken remoteToken redeem remoteRevoke revokeMadeBy',
  accounts:
    'addAccountOperator signOn signOnRenamed remoteToken remoteToken redeem bar liftBar addProvider removeProvider',
  suspension: 'addOperator addAccountOperator remoteToken backup restore confirmOperator confirmOperator',
}

/** What a theme's other steps need before they can do anything. A history begins with these. */
export const OPENINGS = {
  providers: 'intermediate addProvider',
  bars: 'addProvider signOn',
  constraints: 'constrainedIntermediate addProvider',
  restores: 'issue backup',
  operators: 'issue addOperator remoteToken',
  accounts: 'addProvider signOn addAccountOperator remoteToken',
  suspension: 'issue addOperator backup',
}
