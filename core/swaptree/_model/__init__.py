"""Records: nodes, links, trees and their shapes, noise. Nothing here depends on a protocol."""
