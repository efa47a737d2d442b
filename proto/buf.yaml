version: v2
lint:
  use: [STANDARD, COMMENTS]
  except:
    # The files sit beside their stubs in swaptree_proto, because the core owns the name swaptree.
    - PACKAGE_DIRECTORY_MATCH
