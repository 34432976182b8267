// npm prepares a git URL in a temporary clone. Under --global it installs a link to that clone, and then deletes the clone.
const { npm_config_global: isGlobal, npm_config_install_links: copies } = process.env;
if (isGlobal === 'true' && copies !== 'true' && /[\\/]git-clone[^\\/]*$/.test(process.cwd())) {
  console.error('npm would leave a dead link. Install with: npm install --global --install-links GIT_URL');
  process.exit(1);
}
