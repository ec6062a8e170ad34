import { graphql } from 'gatsby';
import { createElement } from 'react';

export default function Group({ data }) {
  return data.allItem.nodes.map(({ rank, text }) => createElement('p', { key: rank }, text));
}

export const query = graphql`
  query ($group: Int) {
    allItem(filter: { group: { eq: $group } }, sort: { rank: DESC }) {
      nodes {
        rank
        text
      }
    }
  }
`;
