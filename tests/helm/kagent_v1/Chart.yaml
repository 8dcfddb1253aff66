apiVersion: v2
name: kagent
description: The parts of kagent 1.x's chart that ours meets
version: 1.0.0
