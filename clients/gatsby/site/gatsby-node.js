const { resolve } = require('node:path');

const NODES = Number(process.env.NODES);
const GROUPS = NODES / 20;

exports.sourceNodes = ({ actions, createContentDigest }) => {
  for (let rank = 0; rank < NODES; rank++) {
    const item = { rank, group: rank % GROUPS, text: `Item ${rank}. `.repeat(150) };
    const internal = { type: 'Item', contentDigest: createContentDigest(item) };
    actions.createNode({ ...item, id: `item-${rank}`, internal });
  }
};

exports.createPages = ({ actions }) => {
  const component = resolve('src/templates/group.js');
  for (let group = 0; group < GROUPS; group++) {
    actions.createPage({ path: `/group-${group}/`, component, context: { group } });
  }
  if (process.env.DEFER) {
    actions.createPage({ path: '/deferred/', component, context: { group: 0 }, defer: true });
  }
};
