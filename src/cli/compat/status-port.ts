/** mongomirror's `--httpStatusPort`, under which an error is shown there and does not end the process. */
import { once } from 'node:events';
import { asMirrorError } from '../../common/errors.js';
import { withoutLogins } from '../../common/logins.js';
import type { Control } from '../../control/contracts.js';
import { MongomirrorStatus } from '../../http/mongomirror-status.js';
import type { Route } from '../../http/routes.js';
import { listen } from '../../http/server.js';
import { watchLastWrite } from '../../mongodb/source/last-write.js';
import type { Invocation } from '../commands/command.js';

const LOOK_MS = 500;

/** `run` calls its argument once it has something to watch. Resolves to the exit code. */
export async function withStatusPort(
  port: number,
  { values, settings, output, stop }: Invocation,
  run: (onOpen: (control: Control) => void) => Promise<number>,
): Promise<number> {
  const status = new MongomirrorStatus();
  let control: Control | undefined;
  const look = () => control && status.see(control.overview());
  const answer = () => {
    look();
    return { status: 200, type: 'application/json; charset=utf-8', body: status.toText() };
  };
  const routes = new Map<string, Route>([['/', { method: 'GET', answer }]]);
  const server = await listen({ name: 'status port', flag: '--httpStatusPort', routes }, { ...values, port }, output);
  const over = new AbortController();
  const timer = setInterval(look, LOOK_MS);
  const watching = watchLastWrite(settings.source, settings.stallTimeoutMS, status.seeLastWrite, over.signal);
  try {
    return await run((opened) => {
      control = opened;
    });
  } catch (thrown) {
    if (settings.once || settings.stopAt !== undefined || values.json || stop.aborted) throw thrown;
    const error = asMirrorError(thrown);
    control = undefined;
    status.errorMessage = withoutLogins(error.message);
    output.stopProgress();
    output.error(error);
    output.info('nothing more is mirrored. The status port stays up until a signal.');
    await once(stop, 'abort');
    return error.exitCode;
  } finally {
    clearInterval(timer);
    over.abort();
    await Promise.all([server.close(), watching]);
  }
}
